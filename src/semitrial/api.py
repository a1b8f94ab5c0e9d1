"""The public functions: they check arrays or pandas objects, then call the batched code."""

import operator
from collections.abc import Mapping, Sequence, Set
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from semitrial.base import limits
from semitrial.base.arrays import Floats, Ints
from semitrial.base.stratification import Stratification, stratify
from semitrial.effects.analysis import Estimate, analyse, single_trial
from semitrial.errors import EstimationError, InputError
from semitrial.randomization.schemes import assign, make_design

__all__ = ["Estimate", "estimate", "randomize"]

# Beyond this size, or its inverse, the squares in the formulas overflow or vanish.
_LARGEST = 1e60


def estimate(
    outcome: ArrayLike,
    treatment: ArrayLike,
    strata: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    method: str = "ustat",
    *,
    level: float = 0.95,
) -> Estimate:
    """Estimate the average treatment effect in one trial.

    Args:
        outcome: n numbers.
        treatment: n values, 1 or True for treated and 0 or False for control.
        strata: n labels, or n × V for several variables, which are crossed. None is one stratum.
        covariates: n × p numbers, used as given. A pandas `category` column becomes indicators.
        method: `ustat`, `ustat_leverage`, `ustat_raw`, `unadjusted`, `ols`, `ols_gram` or
            `loo_ridge`.
        level: of the confidence interval.

    Raises:
        InputError: for missing values, unequal lengths, or pandas indexes that differ.
        EstimationError: where the method is undefined on this trial.
    """
    given = {"outcome": outcome, "treatment": treatment, "strata": strata, "covariates": covariates}
    _check_aligned({name: value for name, value in given.items() if value is not None})
    _check_real(level, "level")
    y, arm = _vector(outcome, "outcome"), _vector(treatment, "treatment")
    if set(np.unique(arm)) != {0, 1}:
        raise InputError("treatment must hold both 1 (treated) and 0 (control), and nothing else.")
    codes, stratification = stratify([], len(y)) if strata is None else _strata(strata)
    x = np.empty((len(y), 0)) if covariates is None else _covariates(covariates)
    trial = single_trial(y, arm == 1, codes, x)
    result = analyse(trial, stratification.labels, [str(method)], level)[method]
    if isinstance(result, EstimationError):
        raise result
    return result


def randomize(
    strata: ArrayLike,
    scheme: str = "block",
    *,
    block_size: int | Sequence[int] | None = None,
    allocation: float | Mapping[Any, float] = 0.5,
    probability: float | None = None,
    weights: Mapping[str, float] | None = None,
    seed: int | np.random.Generator | None = None,
) -> Ints:
    """Assign patients, in row order, to treatment (1) or control (0).

    Args:
        strata: n labels, or n × V for several stratification variables.
        scheme: `simple`, `block`, `biased_coin`, `minimization` or `hu_hu`.
        block_size: for `block`; 6 by default. From a list, each block's size is drawn at random.
        allocation: the share treated, or a share for each stratum by its label (a tuple of labels
            with several variables). The last three schemes take only 0.5.
        probability: of the arm that restores balance, in the last three schemes; 0.85 by default.
        weights: for `hu_hu`; `{"overall": 0.2, "stratum": 0.3, "margins": 0.5}` by default.
        seed: an integer or a NumPy generator.
    """
    _check_aligned({"strata": strata})
    if probability is not None:
        _check_real(probability, "probability")
    if weights is not None:
        if not isinstance(weights, Mapping):
            raise InputError("weights must be a dict with the keys overall, stratum and margins.")
        for weight in weights.values():
            _check_real(weight, "each of weights")
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be an integer from 0, or a generator, not {seed!r}.") from None
    try:
        sizes = None if block_size is None else [*map(operator.index, np.atleast_1d(block_size))]
    except (TypeError, ValueError):
        raise InputError(f"block_size must be whole numbers, not {block_size!r}.") from None
    design = make_design(
        str(scheme),
        block_size=sizes,
        allocation=_allocation(allocation),
        probability=probability,
        weights=weights,
    )
    codes, stratification = _strata(strata)
    treated = assign(design, stratification, codes[None], [generator])
    return treated.ravel().astype(int)


def _check_real(value: object, name: str) -> None:
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}.")


def _allocation(given: float | Mapping[Any, float]) -> float | dict[str, float]:
    if not isinstance(given, Mapping):
        _check_real(given, "allocation")
        return float(given)
    shares = {}
    for key, share in given.items():
        _check_real(share, "allocation")
        label = " / ".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if label in shares:
            raise InputError(f"allocation names stratum {label!r} twice.")
        shares[label] = float(share)
    return shares


def _check_aligned(given: Mapping[str, Any]) -> None:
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
    sizes = np.maximum(numbers.max(axis=0), -numbers.min(axis=0))
    if not np.isfinite(sizes).all():
        raise InputError(f"{name} holds a value that is not finite.")
    if (extreme := sizes[(sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST))]).size:
        raise InputError(f"{name} has values of size {extreme[0]:.0e}. Change their unit.")
    return numbers


def _vector(values: Any, name: str) -> Floats:
    numbers = _numbers(_frame(values, name), name)
    if numbers.shape[1] != 1:
        raise InputError(f"{name} must be one column, not {numbers.shape[1]}.")
    return numbers[:, 0]


def _covariates(values: Any) -> Floats:
    frame = _frame(values, "covariates")
    levels = [len(t.categories) for t in frame.dtypes if isinstance(t, pd.CategoricalDtype)]
    limits.at_most(frame.shape[1] + sum(levels) - 2 * len(levels), limits.TERMS, "covariates")
    if levels:
        if frame.columns.has_duplicates:
            # get_dummies goes by name, and would also expand a number column of the same name.
            frame = frame.set_axis(range(frame.shape[1]), axis=1)
        categorical = frame.select_dtypes("category").columns
        frame = pd.get_dummies(frame, columns=categorical, drop_first=True)
    return _numbers(frame, "covariates")


def _strata(values: Any) -> tuple[Ints, Stratification]:
    frame = _frame(values, "strata")
    factors = [pd.factorize(column, sort=True) for _, column in frame.items()]
    return stratify([(codes, [*map(str, names)]) for codes, names in factors], len(frame))
