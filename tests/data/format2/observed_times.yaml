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
  treatment: {column: arm, treated: High, control: Placebo}
  strata: [site]
  continuous: [age, baseline]
  categorical: [sex]
outcome_model: {kind: observed}
n: 120
