"""Which estimator needs the fewest patients, with errors from paired replicates."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.planning.safety import SafetyCheck
from semitrial.simulation.measures import Measure

Z = 1.959963984540054
TIE = 0.01  # Saving this share of the patients is no reason for a more complex method.
_Z_POWER = 0.8416212335729143  # for 80%


class Omissions(NamedTuple):
    """What an analysis leaves out, of what a protocol should use. The gravest is first."""

    patients: bool = False  # who lack the outcome, where drop-out is simulated
    strata: bool = False
    covariates: bool = False  # any that the study names


class Estimators(NamedTuple):
    """Those that a study compares."""

    names: Sequence[str]
    by_simplicity: Sequence[str]  # those that a real trial could use, the simplest first
    adjusting: Collection[str]  # the methods that use covariates
    reference: str  # the study's choice, which need not be among the names
    omissions: Mapping[str, Omissions] = {}

    def omits(self, name: str) -> Omissions:
        return self.omissions.get(name, Omissions(covariates=name not in self.adjusting))

    @property
    def by_preference(self) -> list[str]:
        """As a primary analysis: those that leave out the least, and of those the simplest."""
        return sorted(self.by_simplicity, key=self.omits)

    def usable_reference(self, failing: Collection[str]) -> str | None:
        """A reference that fails is replaced by the simplest estimator that does not adjust."""
        if self.reference not in failing:
            return self.reference if self.reference in self.names else None
        unfit = {*failing, *self.adjusting}
        return next((name for name in self.by_simplicity if name not in unfit), None)


class Cost(NamedTuple):
    """The logarithm of the patients needed, up to a constant that all estimators share."""

    value: float
    influence: Floats  # to first order, the value's error is the mean of these, one a replicate

    def over(self, other: "Cost") -> Measure:
        return Measure(self.value - other.value, error_of(self.influence - other.influence))


def error_of(influence: Floats) -> float:
    return float(influence.std(ddof=1)) / math.sqrt(len(influence))


def cost_of(estimate: Floats, reach: Floats, least_reach: float = 0) -> Cost | None:
    """From the effect that it detects with 80% power. `reach` is each interval's half-width.

    Too wide an interval costs patients. Too narrow a one earns nothing, since its half-width
    counts as at least `least_reach` SDs.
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


class Ranking(NamedTuple):
    """The choice among the safe estimators of a study that plans no trial."""

    chosen: str
    best: str  # needs the fewest patients, but not clearly fewer than the chosen one
    others: Sequence[str]
    gains_nothing: bool  # The unadjusted reference was chosen over estimators that adjust.
    against: str | None  # the reference, or else the runner-up
    extra_patients: Sequence[float]  # as a share of what that one needs, with Monte Carlo limits


def most_precise(
    estimators: Estimators, checks: Mapping[str, SafetyCheck], costs: Mapping[str, Cost]
) -> Ranking | None:
    safe = {n: costs[n] for n in estimators.by_simplicity if checks[n].is_safe and n in costs}
    if not safe:
        return None
    chosen, adjusting = simplest_of_best(safe), set(estimators.adjusting)
    others = {name: cost for name, cost in safe.items() if name != chosen}
    failing = [name for name, check in checks.items() if check.measure == "failures"]
    against = reference = estimators.usable_reference(failing)
    if reference == chosen or reference not in costs:
        against = cheapest(others) if others else None
    extra = []
    if against:
        gap, error = costs[chosen].over(costs[against])
        extra = [math.expm1(gap + z * error) for z in (0, -Z, Z)]
    gains_nothing = chosen == reference and chosen not in adjusting and bool(adjusting & {*others})
    return Ranking(chosen, cheapest(safe), [*others], gains_nothing, against, extra)
