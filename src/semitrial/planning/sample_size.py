"""The patients that one estimator needs, from its simulated power curve, and its safety there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from semitrial.planning import safety
from semitrial.planning.ranking import Cost, Z
from semitrial.planning.safety import Grade, Performance, SafetyCheck, Targets
from semitrial.simulation.measures import Measure

_NORMAL = NormalDist()
# With fewer rejections or non-rejections than this, a power says too little to interpolate from.
_FEWEST = 5

Obstacle = Literal["grid_too_high", "grid_too_low", "grid_too_coarse", "failures"]


@dataclass(frozen=True)
class SampleSize:
    """None stands for a size that the grid does not determine."""

    n: int | None
    low: int | None
    high: int | None
    near: list[int]  # the grid's sizes that the answer rests on
    obstacle: Obstacle | None = None  # why there is no n

    def rounded(self, step: int) -> "SampleSize":
        """Up to whole multiples of the allocation."""
        n, low, high = (size and -(-size // step) * step for size in (self.n, self.low, self.high))
        return replace(self, n=n, low=low, high=high)


class RequiredSize(NamedTuple):
    """For one estimator, and one treated arm against the control."""

    size: SampleSize  # rounded up to the allocation
    check: SafetyCheck  # the worst, at the grid's sizes around n
    type_1_error: Measure = Measure()
    type_1_grade: Grade | None = None  # None if it is unknown
    near: Sequence[tuple[Performance, float]] = ()  # those sizes, each with its weight
    cost: Cost | None = None
    leniency: float = 0  # what a type I error above the nominal one takes off the logarithm of n

    @property
    def fails(self) -> bool:
        return self.size.obstacle == "failures"


def power_of(rejection_rate: float, failures: int, replicates: int) -> Measure:
    """The share of all replicates that reject, since a failed analysis shows no effect."""
    share = 0.0 if math.isnan(rejection_rate) else rejection_rate * (1 - failures / replicates)
    return Measure(share, math.sqrt(share * (1 - share) / replicates))


def required_size(
    curve: Sequence[Performance], null: Sequence[Performance], targets: Targets, step: int
) -> RequiredSize:
    """`curve` has the effect, by increasing n. `null` has no effect, and may be empty."""
    replicates, powers = curve[0].replicates, [point.power for point in curve]
    size = sample_size([point.n for point in curve], powers, replicates, targets.power)
    around, null = ([point for point in points if point.n in size.near] for points in (curve, null))
    along = (size.n - size.near[0]) / (size.near[1] - size.near[0]) if size.n else 0.5
    near = [*zip(around, [1 - along, along] if around[1:] else [1.0], strict=True)]

    share = sum(weight * point.failures for point, weight in near) / replicates
    if not (failed := safety.check_failures(share, {"n": size.n or size.near[-1]})).is_safe:
        return RequiredSize(SampleSize(None, None, None, size.near, "failures"), failed)

    cost = None
    if size.n:
        rejected = np.array([point.rejected for point in around])
        n, slopes = crossing(size.near, rejected.mean(axis=1).tolist(), targets.power)
        cost = Cost(math.log(n), np.array(slopes) @ rejected / n)
    check, rate, graded = safety.check_near(around, null, targets)
    leniency = _leniency(rate.value, targets)
    return RequiredSize(size.rounded(step), check, rate, graded, near, cost, leniency)


def _leniency(type_1_error: float, targets: Targets) -> float:
    if not type_1_error > targets.type_1_error:
        return 0
    tail, z = (1 - targets.level) / 2, _NORMAL.inv_cdf
    actual = min(tail * type_1_error / targets.type_1_error, targets.power / 2)
    return 2 * math.log((z(targets.power) - z(tail)) / (z(targets.power) - z(actual)))


def sample_size(
    sizes: Sequence[int], power: Sequence[float], replicates: int, target: float
) -> SampleSize:
    """From power at increasing `sizes`, with a 95% Monte Carlo interval.

    The interval holds the sizes at which the curve's pointwise 95% band covers the target.
    """
    short = _last_short(power, target)
    near = list(sizes[max(short, 0) : short + 2])
    if short == -1:
        obstacle: Obstacle = "grid_too_high"
    elif short == len(sizes) - 1:
        obstacle = "grid_too_low"
    elif round(replicates * min(power[short], 1 - power[short + 1])) < _FEWEST:
        obstacle = "grid_too_coarse"
    else:
        low, high = (
            _crossing(sizes, [_wilson(share, replicates, z) for share in power], target)
            for z in (Z, -Z)
        )
        return SampleSize(_crossing(sizes, power, target), low, high, near)
    return SampleSize(None, None, None, near, obstacle)


def _wilson(share: float, count: int, z: float) -> float:
    """One limit of Wilson's interval, kept on the probit scale."""
    spread = z * math.sqrt(share * (1 - share) / count + z**2 / (4 * count**2))
    limit = (share + z**2 / (2 * count) + spread) / (1 + z**2 / count)
    return min(max(limit, 1e-12), 1 - 1e-12)


def _last_short(power: Sequence[float], target: float) -> int:
    return max((index for index, share in enumerate(power) if share < target), default=-1)


def _crossing(sizes: Sequence[int], power: Sequence[float], target: float) -> int | None:
    """Where the curve last rises through the target."""
    if (short := _last_short(power, target)) in (-1, len(sizes) - 1):
        return None
    n, _ = crossing(sizes[short : short + 2], power[short : short + 2], target)
    return min(math.ceil(n), sizes[short + 1])


def crossing(
    sizes: Sequence[int], power: Sequence[float], target: float
) -> tuple[float, tuple[float, float]]:
    """The n between two sizes, and its derivatives in their powers.

    For a Wald test, probit(power) is linear in √n, so that is the scale of the interpolation.
    """
    below, above, goal = map(_NORMAL.inv_cdf, (*power, target))
    left, right = map(math.sqrt, sizes)
    along, slope = (goal - below) / (above - below), (right - left) / (above - below)
    root = left + (right - left) * along
    change = -2 * root * slope
    return root**2, (change * (1 - along) / _NORMAL.pdf(below), change * along / _NORMAL.pdf(above))
