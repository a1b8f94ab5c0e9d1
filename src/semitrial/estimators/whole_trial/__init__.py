"""Estimators that fit one regression to the whole trial, and standardise its predictions."""
