aim: >-
  Find how many patients a new trial like OPT needs to detect a change of 0.15 mm in mean pocket
  depth, and which covariate adjustments keep their type I error at that size.
seed: 2025
replicates: 2000
n: [80, 120, 160, 220, 300, 400]
effect: [0, -0.15]
target_power: 0.8
trial:
  file: ../../data/opt.csv
  outcome: V5.PD.avg
  treatment: {column: Group, treated: T, control: C}
  strata: [Prev.preg]
  continuous: [Age, BL.PD.avg, BL.CAL.avg, BL..BOP, BL.GE]
  categorical: [Public.Asstce, Black]
outcome_model: {terms: [linear, indicators, splines]}
terms: [linear, indicators]
scale: 1
