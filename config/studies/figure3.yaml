aim: >-
  Figure 3 of Gu, Liu and Ma (2025): the estimators as covariates are added, under Model 2,
  which has a binary outcome.
seed: 2025
replicates: 2000
synthetic: {model: model2}
n: 1000
p: [2, 5, 10, 20, 30, 40, 50, 60, 70]
randomization: {scheme: block, block_size: 6}
estimators:
  [unadjusted, ols, ustat_oracle_raw, ustat_raw, ustat, ustat_oracle, ustat_leverage, loo_ridge]
# The paper's four estimators get the upper half of the figure.
highlight: [unadjusted, ols, ustat_oracle_raw, ustat_raw]
