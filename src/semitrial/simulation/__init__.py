"""Simulated trials: their populations, what is observed of them, and how estimators perform."""
