"""Measures against stated tolerances, given their Monte Carlo errors."""

import math
from collections.abc import Sequence
from enum import IntEnum
from statistics import NormalDist, fmean

from semitrial.simulation.measures import Measure

ERROR_TOLERANCE = 1.2  # times the nominal rate: 6% for a 5% test
BIAS_TOLERANCE = 0.2  # SDs, which costs a 95% interval half a point of coverage
FAILURE_TOLERANCE = 0.01


class Grade(IntEnum):
    """Of two, the larger is the worse."""

    WITHIN = 0
    LIKELY_WITHIN = 1  # the Monte Carlo interval straddles the tolerance, from below
    LIKELY_BEYOND = 2
    BEYOND = 3

    @property
    def is_sure(self) -> bool:
        return self in (Grade.WITHIN, Grade.BEYOND)


def grade(measures: Sequence[Measure], tolerance: float) -> Grade:
    """Of several scenarios, one is the worst by chance, so each must be further beyond to count."""
    normal = NormalDist()
    within, beyond = normal.inv_cdf(0.975), normal.inv_cdf(1 - 0.025 / len(measures))
    if any(value - beyond * error > tolerance for value, error in measures):
        return Grade.BEYOND
    if all(value + within * error <= tolerance for value, error in measures):
        return Grade.WITHIN
    is_likely = fmean(value for value, _ in measures) <= tolerance
    is_likely &= all(value - within * error <= tolerance for value, error in measures)
    return Grade.LIKELY_WITHIN if is_likely else Grade.LIKELY_BEYOND


def grade_rates(rates: Sequence[Measure], tolerance: float, replicates: int) -> Grade:
    """With the error that a rate at the tolerance would have, so that 0 of 20 proves nothing."""
    least = math.sqrt(tolerance * (1 - tolerance) / replicates)
    return grade([Measure(rate.value, least) for rate in rates], tolerance)
