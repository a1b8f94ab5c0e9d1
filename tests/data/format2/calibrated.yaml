seed: 7
replicates: 6
estimators: [crude, ancova, ustat_leverage]
reference: crude
scale: 1
trial:
  file: trial.csv
  outcome: score
  treatment: {column: arm, treated: High, control: Placebo}
  strata: [site]
  continuous: [age, baseline]
  categorical: [sex]
outcome_model: {kind: calibrated}
n: 120
effect: -2
sd: 5
