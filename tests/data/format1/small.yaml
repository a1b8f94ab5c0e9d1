seed: 11
replicates: 6
batch_size: 4
n: 40
trial:
  file: trial.csv
  outcome: score
  treatment:
    column: arm
    treated: Drug
    control: Placebo
  strata:
  - site
  continuous:
  - age
  - baseline
  categorical:
  - smoker
estimators:
- unadjusted
- ustat
- loo_ridge
p:
- 4
randomization:
  block_size:
  - 2
  - 4
