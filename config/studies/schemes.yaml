aim: >-
  Compare randomization schemes on two stratification variables: the balance that each achieves,
  and whether the estimators stay valid under it. It also shows an estimator of the study's own.
seed: 2025
replicates: 2000
n: 400
trial:
  file: ../../data/opt.csv
  outcome: V5.PD.avg
  treatment: {column: Group, treated: T, control: C}
  strata: [Prev.preg, Black]
  continuous: [Age, BL.PD.avg, BL.CAL.avg, BL..BOP, BL.GE]
randomization:
  - {scheme: simple}
  - {scheme: block, block_size: 6}
  - {scheme: block, block_size: [4, 6, 8]}
  - {scheme: biased_coin}
  - {scheme: minimization}
  - {scheme: hu_hu}
estimators:
  - unadjusted
  - ols
  - ustat
  - ancova
  - {file: selected.py, function: best_two}
