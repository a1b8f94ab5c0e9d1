"""The sample size at which a simulated power curve reaches its target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

_NORMAL = NormalDist()
_BAND = _NORMAL.inv_cdf(0.975)
# With fewer rejections or non-rejections than this, a power says too little to interpolate from.
_FEWEST = 5


@dataclass(frozen=True)
class SampleSize:
    """None stands for a size that the grid does not determine."""

    n: int | None
    low: int | None
    high: int | None
    near: list[int]  # the grid's sizes that the answer rests on
    obstacle: str = ""  # why there is no n, and what to do

    def rounded(self, step: int) -> "SampleSize":
        """Up to whole multiples of the allocation."""
        n, low, high = (size and -(-size // step) * step for size in (self.n, self.low, self.high))
        return replace(self, n=n, low=low, high=high)


def sample_size(
    sizes: Sequence[int], power: Sequence[float], replicates: int, target: float
) -> SampleSize:
    """From power at increasing `sizes`, with a 95% Monte Carlo interval.

    The interval holds the sizes at which the curve's pointwise 95% band covers the target.
    """
    short = _last_short(power, target)
    near = list(sizes[max(short, 0) : short + 2])
    if short == -1:
        obstacle = f"reaches the target by n = {near[0]}: add a smaller n"
    elif short == len(sizes) - 1:
        obstacle = f"short of the target at n = {near[0]}: add a larger n"
    elif round(replicates * min(power[short], 1 - power[short + 1])) < _FEWEST:
        obstacle = f"the grid is too coarse: add an n between {near[0]} and {near[1]}"
    else:
        low, high = (
            _crossing(sizes, [_wilson(share, replicates, z) for share in power], target)
            for z in (_BAND, -_BAND)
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
