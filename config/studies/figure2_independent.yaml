aim: >-
  Figure 2 of Gu, Liu and Ma (2025) under the other reading of its covariates: independent
  t margins, mixed by the Cholesky factor of the scale matrix.
seed: 2025
replicates: 2000
synthetic: {model: model1, tails: independent}
n: 1000
p: [2, 5, 10, 20, 30, 40, 50, 60, 70]
randomization: {scheme: block, block_size: 6}
estimators:
  [unadjusted, ols, ustat_oracle_raw, ustat_raw, ustat, ustat_oracle, ustat_leverage, loo_ridge]
# The paper's four estimators get the upper half of the figure.
highlight: [unadjusted, ols, ustat_oracle_raw, ustat_raw]
