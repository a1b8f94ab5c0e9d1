aim: >-
  Compare covariate adjustments for an ordered outcome, the X-ray's change at six months, in trials
  like that of streptomycin for tuberculosis (1948). The effect is a marginal win odds.
seed: 2025
replicates: 2000
n: [107, 400]
trial:
  file: ../../data/strep_tb.csv
  outcome: radiologic_6m
  outcome_kind: ordinal
  order:
    - 1_Death
    - 2_Considerable_deterioration
    - 3_Moderate_deterioration
    - 4_No_change
    - 5_Moderate_improvement
    - 6_Considerable_improvement
  treatment: {column: arm, treated: Streptomycin, control: Control}
  strata: [gender]
  categorical: [baseline_condition, baseline_temp, baseline_cavitation]
contrast: win_odds
outcome_model: {kind: calibrated}
estimators: [ancova, crude, ancova_ridge, ustat_leverage]
reference: crude
scale: 1
