"""The worst and the median of one measure over many settings, each with Monte Carlo error."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from semitrial.simulation.measures import Measure

_DRAWS = 4000


class Extreme(NamedTuple):
    value: float
    low: float
    high: float
    place: int  # of the setting


def largest(measures: Sequence[Measure]) -> Extreme:
    """With a 95% interval for the largest true value.

    By Bonferroni's rule all settings' intervals hold together, however they are correlated. The
    largest true value then lies between the largest lower limit and the largest upper one.
    """
    value, error = np.array(measures).T
    reach = _quantile(len(value)) * error
    low, high = (float(limits.max()) for limits in (value - reach, value + reach))
    return Extreme(float(value.max()), low, high, int(value.argmax()))


def least(measures: Sequence[Measure]) -> Extreme:
    value, low, high, place = largest([Measure(-value, error) for value, error in measures])
    return Extreme(-value, -high, -low, place)


def least_rate(rates: Sequence[float], replicates: Sequence[int]) -> Extreme:
    """As `least`, from Wilson's intervals, which stay between 0 and 1 and never lack width."""
    rate, pull = np.array(rates), _quantile(len(rates)) ** 2 / np.array(replicates)
    centre, reach = rate + pull / 2, np.sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    low, high = (float(((centre + side * reach) / (1 + pull)).min()) for side in (-1, 1))
    return Extreme(float(rate.min()), low, high, int(rate.argmin()))


def _quantile(settings: int) -> float:
    return NormalDist().inv_cdf(1 - 0.025 / settings)


def median(measures: Sequence[Measure]) -> Measure:
    """Its error is its SD when each setting is drawn again, independently, with its own error."""
    value, error = np.array(measures).T
    drawn = np.random.default_rng(0).normal(value, error, (_DRAWS, len(value)))
    return Measure(float(np.median(value)), float(np.median(drawn, axis=1).std()))


def least_by_chance(rate: float, replicates: Sequence[int]) -> float:
    """The expected least of independent settings' rates, if each is truly `rate`."""
    counts = np.random.default_rng(0).binomial(replicates, rate, (_DRAWS, len(replicates)))
    return float((counts / replicates).min(axis=1).mean())
