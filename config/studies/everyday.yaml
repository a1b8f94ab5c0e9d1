aim: >-
  Set the estimators of Gu, Liu and Ma (2025) beside the analyses that most plans name, in trials
  like OPT: 400 patients in four clinics, with one strong covariate among many weak ones.
seed: 2025
replicates: 2000
n: 400
trial:
  file: ../../data/opt.csv
  outcome: V5.PD.avg
  treatment: {column: Group, treated: T, control: C}
  strata: [Clinic]
  continuous:
    [Age, BMI, N.qualifying.teeth, BL.GE, BL..BOP, BL.PD.avg, BL..PD.4, BL..PD.5, BL.CAL.avg,
     BL..CAL.2, BL..CAL.3, BL.Calc.I, BL.Pl.I]
  categorical: [Black, White, Nat.Am, Education, Public.Asstce, Hypertension, Diabetes, Prev.preg]
# The outcome model is linear. Splines in thirteen variables would overfit this trial, and so
# overstate the gain from every adjustment.
outcome_model: {terms: [linear, indicators]}
reference: crude
estimators:
  - crude
  - unadjusted
  - {method: ancova, name: baseline_only, covariates: [BL.PD.avg]}
  - ancova
  - anhecova
  - ancova_ridge
  - ols
  - ustat
  - ustat_leverage
  - ustat_shrunk
  - loo_ridge
