"""Estimators of the arm means and their covariance: arrays in, arrays out."""
