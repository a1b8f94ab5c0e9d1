"""Check the arrays, pandas objects and numbers that the public functions are given."""

from collections.abc import Mapping, Set
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semitrial.base import limits
from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.stratification import Stratification, stratify
from semitrial.errors import InputError
from semitrial.trial.copies import copies_outcome, is_rescaled, may_be_rescaled
from semitrial.values.rounding import levelled, may_be_level, nested_groups, plain_numbers

# Beyond this size, or its inverse, the squares in the formulas overflow or vanish.
_LARGEST = 1e60


def check_real(value: object, name: str) -> None:
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}.")


def check_aligned(given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        is_sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
        if not is_sized or isinstance(value, str | bytes | Set | Mapping) or not len(value):
            raise InputError(
                f"{name} must hold a value for each patient: a list, an array or a pandas object."
            )
    if len({len(value) for value in given.values()}) > 1:
        lengths = ", ".join(f"{name} {len(value)}" for name, value in given.items())
        raise InputError(f"The arguments differ in length: {lengths}.")
    indexed = [(k, v.index) for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise InputError(
                f"{indexed[0][0]} and {name} have different pandas indexes, so their rows may be "
                "different patients. Align them, or pass arrays."
            )


def _is_plain(values: Any, kinds: str = "biuf") -> bool:
    """Whether it is an array of numbers with none missing. Those are spared pandas' overhead."""
    if type(values) is not np.ndarray or values.ndim > 2 or values.dtype.kind not in kinds:
        return False
    return values.ndim > 0 and values.size > 0 and not np.isnan(values).any()


def _frame(values: Any, name: str) -> Any:
    try:
        frame = pd.DataFrame(values, copy=False)
    except ValueError:
        raise InputError(f"{name} must have one row for each patient.") from None
    if (missing := frame.isna().to_numpy(dtype=bool)).any():
        position, place = np.unravel_index(missing.argmax(), missing.shape)
        column = f" column {frame.columns.tolist()[place]!r}" if frame.shape[1] > 1 else ""
        raise InputError(f"{name}{column} has a missing value at position {position}.")
    return frame


def _numbers(frame: Any, name: str) -> Floats:
    for label, dtype in frame.dtypes.items():
        if dtype.kind in "mMc":
            raise InputError(f"{name} must be real numbers, and column {label!r} is {dtype}.")
    try:
        numbers: Floats = frame.to_numpy(dtype=float)
    except (TypeError, ValueError) as error:
        hint = ' Give a categorical column the dtype "category".' if name == "covariates" else ""
        raise InputError(f"{name} must be numbers ({error}).{hint}") from None
    return numbers


def _in_range(values: Array, name: str) -> Floats:
    numbers = values.reshape(len(values), -1).astype(float, copy=False)
    sizes = np.maximum(numbers.max(axis=0), -numbers.min(axis=0))
    if not np.isfinite(sizes).all():
        raise InputError(f"{name} holds a value that is not finite.")
    if (extreme := sizes[(sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST))]).size:
        raise InputError(f"{name} has values of size {extreme[0]:.0e}. Change their unit.")
    return numbers


def vector(values: Any, name: str) -> Floats:
    numbers = _in_range(values if _is_plain(values) else _numbers(_frame(values, name), name), name)
    if numbers.shape[1] != 1:
        raise InputError(f"{name} must be one column, not {numbers.shape[1]}.")
    return numbers[:, 0]


def covariates(values: Any, outcome: Floats, arm: Floats) -> Floats:
    if _is_plain(values):
        labels = list(range(values[0].size))
        limits.at_most(len(labels), limits.TERMS, "covariates")
    else:
        frame = _with_indicators(_frame(values, "covariates"))
        labels, values = list(frame.columns), _numbers(frame, "covariates")
    numbers = _in_range(values, "covariates")
    for index in np.flatnonzero(may_be_rescaled(numbers, np.array([arm, outcome]).T)):
        column = numbers[:, index]
        if (is_arm := is_rescaled(column, arm)) or copies_outcome(column, outcome):
            raise InputError(
                f"covariates column {labels[index]!r} is a copy of the "
                f"{'treatment' if is_arm else 'outcome'}. Leave it out: covariates are what was "
                "measured before randomization."
            )
    return numbers


def _with_indicators(frame: Any) -> Any:
    levels = [len(t.categories) for t in frame.dtypes if isinstance(t, pd.CategoricalDtype)]
    limits.at_most(frame.shape[1] + sum(levels) - 2 * len(levels), limits.TERMS, "covariates")
    if levels:
        if frame.columns.has_duplicates:
            # get_dummies goes by name, and would also expand a number column of the same name.
            frame = frame.set_axis(range(frame.shape[1]), axis=1)
        categorical = frame.select_dtypes("category").columns
        frame = pd.get_dummies(frame, columns=categorical, drop_first=True)
    return frame


def without_noise(covariates: Floats, stratum: Ints, arm: Ints) -> Floats:
    """Constant wherever a column differs only by rounding. The caller's array is not changed."""
    groups, result = nested_groups(stratum, arm), covariates
    for index in np.flatnonzero(may_be_level(covariates, groups)):
        column = covariates[:, index]
        if (even := levelled(column, groups)) is not column:
            result = result.copy() if result is covariates else result
            result[:, index] = even
    return result


def _plain(column: Any) -> Any:
    """Labels that are numbers, without their rounding errors."""
    if column.dtype.kind != "f":
        return column
    values = column.astype(float)
    plain = plain_numbers(values.unique().tolist())
    return values.map(lambda value: plain.get(value, value)) if plain else column


def strata(values: Any) -> tuple[Ints, Stratification]:
    if _is_plain(values, kinds="biu"):
        columns = values.reshape(len(values), -1).T
        factors = [np.unique(column, return_inverse=True)[::-1] for column in columns]
    else:
        frame = _frame(values, "strata")
        factors = [pd.factorize(_plain(column), sort=True) for _, column in frame.items()]
    return stratify([(codes, [*map(str, names)]) for codes, names in factors], len(values))


def with_variance(method: object, variance: str | None) -> str:
    """METHOD[:VARIANCE]."""
    if variance is not None and ":" in str(method):
        raise InputError(f"{method!r} names its variance already. Leave `variance` out.")
    return str(method) if variance is None else f"{method}:{variance}"
