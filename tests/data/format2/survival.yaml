seed: 7
replicates: 6
estimators: [crude, ancova, ustat_leverage]
reference: crude
scale: 1
trial:
  file: trial.csv
  outcome: days
  status: died
  event: 1
  treatment:
    column: arm
    treated: [Low, High]
    control: Placebo
  strata: [site]
  continuous: [age, baseline]
  categorical: [sex]
n: 150
effect: 0.7
follow_up: 80
