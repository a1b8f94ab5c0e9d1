"""Which estimator needs the fewest patients, with errors from paired replicates."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.simulation.measures import Measure

Z = 1.959963984540054
TIE = 0.01  # of the patients: no reason for a more complex method, however many the replicates
_Z_POWER = 0.8416212335729143  # for 80%


class Cost(NamedTuple):
    """The logarithm of the patients needed, up to a constant that all estimators share."""

    value: float
    influence: Floats  # to first order, the value's error is the mean of these, one a replicate

    def over(self, other: "Cost") -> Measure:
        return Measure(self.value - other.value, error_of(self.influence - other.influence))


def error_of(influence: Floats) -> float:
    return float(influence.std(ddof=1)) / math.sqrt(len(influence))


def cost_of(estimate: Floats, reach: Floats, least_reach: float = 0) -> Cost | None:
    """From the effect that it detects with 80% power, so that too wide an interval costs too.

    Too narrow a one earns nothing: its half-width counts as at least `least_reach` SDs.
    """
    usable = ~np.isnan(estimate)
    if usable.sum() < 2 or not (sd := float(estimate[usable].std())):
        return None
    t, half_width = estimate[usable], reach[usable]
    spread = (sd + (t - t.mean()) ** 2 / sd) / 2  # whose mean is the SD
    is_narrow = half_width.mean() < least_reach * sd
    parts = (least_reach * spread if is_narrow else half_width) + _Z_POWER * spread
    detected, influence = float(parts.mean()), np.zeros(len(estimate))
    influence[usable] = 2 * (parts / detected - 1) / usable.mean()
    return Cost(2 * math.log(detected), influence)


def cheapest(costs: Mapping[str, Cost]) -> str:
    return min(costs, key=lambda name: costs[name].value)


def simplest_of_best(costs: Mapping[str, Cost]) -> str:
    """The first that is not clearly worse than the cheapest. Give the simplest first."""
    best = costs[cheapest(costs)]
    gaps = ((name, cost.over(best)) for name, cost in costs.items())
    return next(name for name, gap in gaps if gap.value <= max(Z * gap.mcse, TIE))
