aim: >-
  Estimate the risk ratio of pancreatitis in trials like the indomethacin trial of Elmunzer et al.
  (2012), stratified by its four sites as they are. One site has three of its 602 patients.
seed: 2025
replicates: 2000
n: 600
trial:
  file: ../../data/indo.csv
  outcome: outcome
  event: 1_yes
  treatment: {column: rx, treated: 1_indomethacin, control: 0_placebo}
  strata: [site]
  continuous: [age, risk]
  categorical: [gender, sod, pep, recpanc]
contrast: ratio
reference: crude
estimators: [crude, ancova, ancova_ridge, logistic]
scale: 1
