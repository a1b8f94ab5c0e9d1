aim: >-
  Figure 1 of Gu, Liu and Ma (2025): how the bias of least squares grows with the number of
  covariates, against its analytic diagonal term and the oracle U-statistic.
seed: 2025
replicates: 2000
synthetic: {model: figure1}
n: 1000
p: [2, 5, 10, 20, 30, 40, 50, 60, 70]
randomization: {scheme: block, block_size: 6}
estimators: [ols, ols_gram, ustat_oracle_raw]
histograms_at: [5, 60]
