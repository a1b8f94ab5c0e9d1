"""Covariates that are the outcome or the arm again, under another name or in other units."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, dot
from semitrial.errors import InputError
from semitrial.values.factors import Factor

_UNEXPLAINED = 1e-9  # of the variance; a copy in single precision leaves far less
_CHANCE = 1e-4


def check_not_outcome(
    outcome: Floats, continuous: Mapping[str, Floats], factors: Sequence[Factor]
) -> None:
    if copies := outcome_copies(outcome, continuous, factors):
        raise InputError(
            f"Column {copies[0]!r} is a copy of the outcome. It cannot be a baseline covariate, "
            "so leave it out."
        )


def outcome_copies(
    outcome: Floats, continuous: Mapping[str, Floats], factors: Sequence[Factor]
) -> list[str]:
    """The columns that repeat the outcome, among the patients who have one."""
    seen = ~np.isnan(outcome)
    outcome = outcome[seen]
    copies = [name for name, values in continuous.items() if copies_outcome(values[seen], outcome)]
    return copies + [factor.name for factor in factors if _relabels(factor.codes[seen], outcome)]


def may_be_rescaled(columns: Floats, originals: Floats) -> Bools:
    """A quick screen for `is_rescaled`: which of p complete columns may copy one of k others."""
    rows = _few_rows(len(columns))
    x, y = columns[rows] - columns[0], originals[rows] - originals[0]  # exactly 0 if constant
    x, y = x - x.sum(axis=0) / len(x), y - y.sum(axis=0) / len(y)
    is_unlike = (x.T @ y) ** 2 < 0.8 * dot(x.T, x.T)[:, None] * dot(y.T, y.T)
    return np.asarray(~is_unlike.all(axis=1))


def _few_rows(n: int) -> slice:
    """About 50 rows, which are enough to rule out nearly every column."""
    return slice(None, None, n // 50 + 1)


def is_rescaled(values: Floats, original: Floats) -> bool:
    """Whether the values that are not NaN are a + b × the original, for some b other than 0."""
    rows = _few_rows(len(values))
    if _explained(values[rows], original[rows]) < 0.9:
        return False
    return _explained(values, original) > 1 - _UNEXPLAINED


def _explained(values: Floats, original: Floats) -> float:
    """The squared correlation, or NaN."""
    known = ~np.isnan(values)
    x, y = values[known], original[known]
    if len(x) < 3 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return math.nan
    x, y = (x - x.mean()) / np.ptp(x), (y - y.mean()) / np.ptp(y)
    return float((x @ y) ** 2 / ((x @ x) * (y @ y)))


def copies_outcome(values: Floats, outcome: Floats) -> bool:
    return is_rescaled(values, outcome) and _is_beyond_chance(outcome[~np.isnan(values)])


def _relabels(codes: Ints, outcome: Floats) -> bool:
    """Whether each level goes with one outcome, and each outcome with one level."""
    by_level = np.empty(codes.max() + 1)
    by_level[codes] = outcome
    if not np.array_equal(by_level[codes], outcome):
        return False
    return len(np.unique(outcome)) == len(np.unique(codes)) and _is_beyond_chance(outcome)


def _is_beyond_chance(outcome: Floats) -> bool:
    """Whether chance cannot explain a match. A rare level can fall on the only event."""
    ties = np.unique(outcome, return_counts=True)[1].tolist()
    orders = math.lgamma(len(outcome) + 1) - sum(math.lgamma(count + 1) for count in ties)
    return orders > -math.log(_CHANCE)
