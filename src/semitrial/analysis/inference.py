"""Intervals and p-values, on t quantiles. Infinite degrees of freedom give normal ones."""

import math
from statistics import NormalDist

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.errors import InputError


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level:g}.")


def critical_values(level: float, df: Floats | float = math.inf) -> Floats:
    """For two-sided intervals, in the shape of `df`."""
    values = np.full(np.shape(df), NormalDist().inv_cdf((1 + level) / 2))
    if (is_t := np.isfinite(df)).any():
        # Imported here, so that a study without t intervals does not wait for it.
        from scipy.special import stdtrit

        distinct, place = np.unique(np.asarray(df)[is_t], return_inverse=True)
        values[is_t] = stdtrit(distinct, (1 + level) / 2)[place]
    return values


def upper_tail(statistic: float, df: float) -> float:
    if math.isinf(df):
        return math.erfc(statistic / math.sqrt(2)) / 2
    from scipy.special import stdtr

    return float(stdtr(df, -statistic))
