"""Estimators that work in each stratum on its own, as the paper's do."""
