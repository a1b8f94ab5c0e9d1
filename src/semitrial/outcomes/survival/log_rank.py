"""The log-rank test of two arms."""

import math

import numpy as np

from semitrial.base.arrays import Array, Bools, Ints, reciprocal
from semitrial.outcomes.survival.risk_sets import RiskSets


def log_rank(outcome: Array, is_treated: Bools, stratum: Ints) -> tuple[float, float]:
    """The χ² on one degree of freedom, and its p-value. NaN if no event tells the arms apart."""
    excess = variance = 0.0
    order = np.argsort(stratum, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        sets = RiskSets(outcome[rows][None])
        treated = sets.sorted(is_treated[rows])
        at_risk, events = sets.at_risk(np.ones(treated.shape)), sets.tied(sets.event)
        share = sets.at_risk(treated) / at_risk
        hypergeometric = share * (1 - share) * (at_risk - events) * reciprocal(at_risk - 1)
        excess += float((treated - share)[sets.event].sum())
        variance += float(hypergeometric[sets.event].sum())
    statistic = excess**2 / variance if variance > 0 else math.nan
    return statistic, math.erfc(math.sqrt(statistic / 2))
