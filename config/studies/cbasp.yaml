# This rebuilds the paper's own Table 1, if you hold the nefazodone/CBASP trial (Keller et al., 2000).
# Save the trial as data/private/cbasp.csv, with a row for each patient and the columns named below.
# Git ignores that folder.
aim: Rebuild Table 1 of Gu, Liu and Ma (2025) from the nefazodone/CBASP trial.
seed: 2025
replicates: 2000
n: 600
trial:
  file: ../../data/private/cbasp.csv
  outcome: FinalHAMD
  # Arm 0 is the combined treatment, and arm -1 is nefazodone alone. Arm 1 is left out.
  treatment: {column: A2, treated: 0, control: -1}
  strata: [GENDER]
  continuous: [AGE, HAMA, HAMA_SOMATI, HAMD17, HAMD24]
  categorical: [Mstatus2, TreatPD]
outcome_model:
  noise: none
  # The groups are listed because arms of this size would get a simpler model by default.
  terms: [linear, indicators, squares, products, by_category]
terms: [linear, squares, products, by_category]
randomization: {scheme: block, block_size: 6, allocation: 0.5}
estimators: [unadjusted, ols, ustat, ustat_leverage, loo_ridge]
