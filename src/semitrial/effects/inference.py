"""Wald intervals and p-values, on normal quantiles."""

import math
from statistics import NormalDist

from semitrial.errors import InputError


def critical_value(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level:g}.")
    return NormalDist().inv_cdf((1 + level) / 2)


def p_value(estimate: float, se: float) -> float:
    return math.erfc(abs(estimate / se) / math.sqrt(2))
