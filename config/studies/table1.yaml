# This applies the recipe of the paper's Table 1 to the open OPT trial, which data/README.md describes.
aim: >-
  Compare covariate adjustments with 30 terms in trials of 600 patients, by the recipe of
  Gu, Liu and Ma (2025, Table 1) applied to the OPT trial. These are not the paper's numbers,
  which come from another trial.
seed: 2025
replicates: 2000
n: 600
trial:
  file: ../../data/opt.csv
  outcome: V5.PD.avg
  treatment: {column: Group, treated: T, control: C}
  strata: [Prev.preg]
  continuous: [Age, BL.PD.avg, BL.CAL.avg, BL..BOP, BL.GE]
  categorical: [Public.Asstce, Black]
outcome_model: {noise: residuals}
terms: [linear, squares, products, by_category]
randomization: {scheme: block, block_size: 6, allocation: 0.5}
estimators: [unadjusted, ols, ustat, ustat_leverage, loo_ridge]
level: 0.95
