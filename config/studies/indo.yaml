aim: >-
  Compare covariate adjustments for a binary outcome, pancreatitis after ERCP, in trials like the
  indomethacin trial of Elmunzer et al. (2012). The effect is a risk difference.
seed: 2025
replicates: 2000
n: 600
trial:
  file: ../../data/indo.csv
  outcome: outcome
  event: 1_yes
  treatment: {column: rx, treated: 1_indomethacin, control: 0_placebo}
  strata: [site]
  # These estimators work within strata. 4_Case has three patients, and is too small even with 3_UK.
  merge: {site: [1_UM, 3_UK, 4_Case]}
  continuous: [age, risk]
  categorical: [gender, sod, pep, recpanc]
