"""What an adjustment for several arms costs, as the level of one test that costs as much."""

from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from semitrial.analysis.multiplicity import NONE, rejected

_TRIALS, _STEPS = 20_000, 5  # With paired draws, these find the cost to about 0.5% of n.


def equivalent_level(
    method: str | None, level: float, power: float, shares: Sequence[float], side: int
) -> float:
    """For the comparison of least power, where all treated arms have the effect.

    A single test at this confidence level needs as many patients as the adjusted tests do.
    """
    if method in (None, NONE) or len(shares) < 3:
        return level
    normal, given = NormalDist(), (level, power, tuple(map(float, shares)), abs(side))
    further = _distance(method, *given) - _distance(NONE, *given)
    return 2 * normal.cdf(normal.inv_cdf((1 + level) / 2) + further) - 1


def size_ratio(strict: float, level: float, power: float) -> float:
    """Of the patients that a test needs at these two confidence levels."""
    z = NormalDist().inv_cdf
    return ((z((1 + strict) / 2) + z(power)) / (z((1 + level) / 2) + z(power))) ** 2


@cache
def _distance(method: str, level: float, power: float, shares: Sequence[float], side: int) -> float:
    """The effect, in standard errors, at which the smallest treated arms have that power."""
    z, variances = NormalDist().inv_cdf, 1 / np.array(shares)
    means = np.random.default_rng(0).standard_normal((_TRIALS, len(shares))) * np.sqrt(variances)
    errors = np.sqrt(variances[0] + variances[1:])
    noise, df = (means[:, 1:] - means[:, :1]) / errors, np.full((_TRIALS, len(errors)), np.inf)
    distance = z((1 + level) / 2) + z(power)
    for _ in range(_STEPS):  # The probit of the power rises about as fast as the distance.
        claims = rejected(noise + distance * errors.max() / errors, df, level, method, shares, side)
        reached = claims[:, np.isclose(errors, errors.max())].mean()
        distance += z(power) - z(float(np.clip(reached, 1 / _TRIALS, 1 - 1 / _TRIALS)))
    return distance
