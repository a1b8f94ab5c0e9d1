aim: >-
  Compare covariate adjustments for a binary outcome, pancreatitis after ERCP, in trials like the
  indomethacin trial of Elmunzer et al. (2012). The effect is a risk difference.
seed: 2025
replicates: 2000
n: 600
trial:
  file: ../../data/indo.csv
  outcome: outcome
  event: 1_yes
  treatment: {column: rx, treated: 1_indomethacin, control: 0_placebo}
  strata: [site]
  # The default estimators work within strata, so the small sites are merged. 4_Case has only three
  # patients, and merging it with 3_UK alone would still leave too few.
  merge: {site: [1_UM, 3_UK, 4_Case]}
  continuous: [age, risk]
  categorical: [gender, sod, pep, recpanc]
