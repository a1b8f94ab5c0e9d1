"""Signs that a plan's assumptions cannot be what its author meant."""

import math
from collections.abc import Iterator

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.words import Message, warning

HEAVY_MISSING = 0.3  # of the source trial's outcomes
_LARGEST_RATIO = 10
TINY_EFFECT = 0.05  # in SDs, which needs over 12,000 patients for 80% power
MANY_IMPOSSIBLE = 0.1  # of an arm's simulated outcomes
_PILED = 0.05  # With this share of the patients at its least or greatest value, a scale ends there.


def heavy_missingness(missing: int, observed: int, is_modelled: bool) -> Iterator[Message]:
    if missing >= HEAVY_MISSING * (total := missing + observed):
        yield warning("plausibility.missing", missing=missing, total=total, is_modelled=is_modelled)


def of_effect(
    real: Floats, effect: float, treated: float, distance: float, sd: float
) -> Iterator[Message]:
    """For a measurement. `distance` is from the treated mean to that under the null hypothesis."""
    low, high = float(real.min()), float(real.max())
    if not low <= treated <= high:
        yield warning("plausibility.mean", effect=effect, mean=treated, low=low, high=high)
    if 0 < abs(distance) < TINY_EFFECT * sd:
        yield warning("plausibility.tiny", effect=effect, sds=abs(distance) / sd, sd=sd)


def of_ratio(effect: float, is_win_odds: bool, has_margin: bool) -> Iterator[Message]:
    """A percentage that was typed for a ratio, or a win odds that is upside down."""
    if not 1 / _LARGEST_RATIO <= effect <= _LARGEST_RATIO:
        yield warning("plausibility.ratio", effect=effect)
    elif is_win_odds and effect < 1 and not has_margin:
        yield warning("plausibility.harm", effect=effect)


def ends_of_scale(real: Floats) -> tuple[float, float]:
    """A scale ends where patients pile up, and at 0 if no outcome is negative."""
    low, high = float(real.min()), float(real.max())
    at_low, at_high = (np.sum(real == end) >= max(_PILED * len(real), 3) for end in (low, high))
    return low if at_low else 0 if low >= 0 else -math.inf, high if at_high else math.inf


def impossible_values(real: Floats, simulated: Floats, effect: float) -> Iterator[Message]:
    low, high = ends_of_scale(real)
    slack = 1e-9 * np.ptp(real)
    below, above = np.mean(simulated < low - slack), np.mean(simulated > high + slack)
    if below + above >= MANY_IMPOSSIBLE:
        ends = {"low": low if below else None, "high": high if above else None}
        yield warning("plausibility.impossible", effect=effect, share=float(below + above), **ends)
