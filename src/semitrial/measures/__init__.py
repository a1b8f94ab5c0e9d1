"""How estimators perform over many trials, and the sample sizes that follow."""
