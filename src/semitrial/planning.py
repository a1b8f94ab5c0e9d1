"""The sample size at which a simulated power curve reaches its target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

_NORMAL = NormalDist()
_BAND = _NORMAL.inv_cdf(0.975)


@dataclass(frozen=True)
class SampleSize:
    """None stands for a size outside the grid."""

    n: int | None
    low: int | None
    high: int | None
    outside: str  # "", "below" or "above"
    near: list[int]  # the grid's sizes that the answer rests on


def sample_size(
    sizes: Sequence[int], power: Sequence[float], replicates: int, target: float
) -> SampleSize:
    """From power at increasing `sizes`, with a 95% Monte Carlo interval.

    The interval holds the sizes at which the curve's pointwise 95% band covers the target.
    """
    errors = [_BAND * math.sqrt(share * (1 - share) / replicates) for share in power]
    # Keeps a share of 0 or 1 on the probit scale.
    edge = min(0.5 / replicates, target / 2, (1 - target) / 2)
    curves = (
        [min(max(p + sign * error, edge), 1 - edge) for p, error in zip(power, errors, strict=True)]
        for sign in (0, 1, -1)
    )
    (n, short), (low, _), (high, _) = (_crossing(sizes, curve, target) for curve in curves)
    outside = "" if n else "below" if short < 0 else "above"
    return SampleSize(n, low, high, outside, list(sizes[max(short, 0) : short + 2]))


def _crossing(sizes: Sequence[int], power: list[float], target: float) -> tuple[int | None, int]:
    """Where the curve last rises through the target, and the index of the last size short of it.

    For a Wald test, probit(power) is linear in √n, so that is the scale of the interpolation.
    """
    short = max((index for index, share in enumerate(power) if share < target), default=-1)
    if short in (-1, len(sizes) - 1):
        return None, short
    below, above, goal = map(_NORMAL.inv_cdf, (power[short], power[short + 1], target))
    left, right = math.sqrt(sizes[short]), math.sqrt(sizes[short + 1])
    root = left + (right - left) * (goal - below) / (above - below)
    return min(math.ceil(root**2), sizes[short + 1]), short


def is_inflated(type_1_error: float, nominal: float, replicates: int) -> bool:
    """More than two Monte Carlo errors above the nominal rate."""
    return type_1_error > nominal + 2 * math.sqrt(nominal * (1 - nominal) / replicates)
