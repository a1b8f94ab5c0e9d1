aim: >-
  Set cross-fitted AIPW, with two of scikit-learn's learners, beside ANCOVA in trials like OPT,
  with 30 terms and 400 patients. It needs scikit-learn.
seed: 2025
replicates: 1000
n: 400
trial:
  file: ../../data/opt.csv
  outcome: V5.PD.avg
  treatment: {column: Group, treated: T, control: C}
  strata: [Clinic]
  continuous: [Age, BL.PD.avg, BL.CAL.avg, BL..BOP, BL.GE]
  categorical: [Public.Asstce, Black]
randomization: {scheme: block}
terms: [linear, squares, products, by_category]
estimators:
  - unadjusted
  - ancova
  - {file: aipw.py, function: aipw, label: "AIPW (ridge)"}
  - file: aipw.py
    function: aipw
    name: aipw_tree
    label: "AIPW (tree)"
    args: {learner: tree.DecisionTreeRegressor, min_samples_leaf: 15}
