"""Covariates that differ between the arms far more than randomization allows.

Each covariate's sum in an arm is compared with its distribution when the arms are permuted within
the strata, so strata may differ in their allocation. The threshold allows for every comparison.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.values.factors import Factor
from semitrial.words import Message, warning

FALSE_ALARMS = 1e-4  # the share of trials that may be warned of a true baseline covariate


class _Score(NamedTuple):
    """One number for each patient, made from a covariate."""

    column: str
    values: Floats
    level: str | None = None
    is_missing: bool = False


def imbalances(
    continuous: Mapping[str, Floats],
    categorical: Sequence[Factor],
    arm: Ints,
    arms: Sequence[str],
    stratum: Ints,
) -> list[Message]:
    """A warning for each covariate that was probably measured after randomization."""
    counts = np.zeros((stratum.max() + 1, len(arms)))
    np.add.at(counts, (stratum, arm), 1)
    sizes = counts.sum(axis=1)
    shares = counts / sizes[:, None]
    weights = shares * (1 - shares) * (sizes / np.maximum(sizes - 1, 1))[:, None]
    scores = sum(2 + int(np.isnan(values).any()) for values in continuous.values())
    scores += sum(_distinct(len(factor.levels)) for factor in categorical)
    threshold = FALSE_ALARMS / max(scores * _distinct(len(arms)), 1)
    warnings: dict[str, Message] = {}
    for score in _scores(continuous, categorical):
        centred = score.values - (np.bincount(stratum, score.values) / sizes)[stratum]
        variances = np.bincount(stratum, centred**2) @ weights
        # What is left of a covariate that repeats the strata is rounding error.
        is_varied = variances > 1e-20 * (score.values @ score.values)
        z = np.abs(np.bincount(arm, centred)) / np.sqrt(np.where(is_varied, variances, np.inf))
        worst = int(z.argmax())
        if (
            score.column not in warnings
            and _two_sided(z[worst]) < threshold
            and _two_sided(_tilted_z(centred, arm == worst, shares[stratum, worst])) < threshold
        ):
            warnings[score.column] = warning(
                "rows.imbalance",
                column=score.column,
                level=score.level,
                is_missing=score.is_missing,
                arm=arms[worst] if arms[2:] else None,
                z=round(float(z[worst]), 1),
            )
    return [*warnings.values()]


def _distinct(groups: int) -> int:
    """The number of comparisons of one group with the rest. Two groups give only one."""
    return groups if groups > 2 else groups - 1


def _scores(continuous: Mapping[str, Floats], categorical: Sequence[Factor]) -> Iterator[_Score]:
    for name, values in continuous.items():
        absent = np.isnan(values)
        if len(known := values[~absent]):
            filled = np.where(absent, known.mean(), values)
            yield _Score(name, filled)
            # A few wild values would hide a shift in the others.
            sample = np.sort(known[:: len(known) // 1000 + 1])
            tail = len(sample) // 20
            yield _Score(name, filled.clip(sample[tail], sample[-1 - tail]))
        if absent.any():
            yield _Score(name, absent.astype(float), is_missing=True)
    for factor in categorical:
        for code in range(len(factor.levels) - _distinct(len(factor.levels)), len(factor.levels)):
            yield _Score(factor.name, (factor.codes == code).astype(float), factor.levels[code])


def _two_sided(z: float) -> float:
    return math.erfc(z / math.sqrt(2))


def _tilted_z(centred: Floats, is_in_arm: Bools, shares: Floats) -> float:
    """The z of the saddlepoint approximation, for patients assigned independently.

    The normal tail is far too thin for a rare level or a skewed covariate in a small arm.
    """
    is_random = (shares > 0) & (shares < 1)
    values, shares = centred[is_random], shares[is_random]
    excess = float(values @ (is_in_arm[is_random] - shares))
    log_odds, rate = np.log(shares / (1 - shares)), 0.0
    for tilt in np.geomspace(0.05, 20, 80) * excess / (values**2 @ (shares * (1 - shares))):
        cumulant = np.logaddexp(0, log_odds + tilt * values) + np.log1p(-shares)
        rate = max(rate, tilt * (excess + values @ shares) - cumulant.sum())
    return math.sqrt(2 * rate)
