seed: 7
replicates: 6
estimators: [crude, logistic]
reference: crude
scale: 1
trial:
  file: trial.csv
  outcome: response
  treatment: {column: arm, treated: High, control: Placebo}
  strata: [site]
  continuous: [age, baseline]
  categorical: [sex]
outcome_model: {kind: calibrated}
n: 120
contrast: odds_ratio
effect: 0.6
control_risk: 0.4
