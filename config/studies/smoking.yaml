aim: >-
  Compare covariate adjustments for a time to event, the days until a smoker relapses, in trials
  like that of Steinberg et al. (2009). The effect is a marginal hazard ratio.
seed: 2025
replicates: 2000
n: [125, 400]
trial:
  file: ../../data/smoking.csv
  outcome: ttr
  status: relapse
  event: 1
  treatment: {column: grp, treated: combination, control: patchOnly}
  strata: [levelSmoking]
  continuous: [age, yearsSmoking]
  categorical: [gender, employment]
contrast: hazard_ratio
outcome_model: {kind: calibrated}
estimators: [ancova, crude, ancova_ridge, ustat_leverage]
reference: crude
scale: 1
