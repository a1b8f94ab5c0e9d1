"""Estimators that a study supplies as Python source. Each gives its effects itself."""

import inspect
import math
import random
import sys
from collections.abc import Callable, Mapping, Sequence, Set
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from semitrial.base.arrays import Array
from semitrial.errors import InputError, suggestion
from semitrial.estimators.spec import OwnFunction
from semitrial.estimators.trials import Trials
from semitrial.outcomes.contrasts import Effects
from semitrial.outcomes.kind import OutcomeKind

_LONGEST_MESSAGE = 200


@cache
def load_function(file: str, source: str, name: str) -> Callable[..., Any]:
    """Run the source as a module. The stored text is run, not the file, which may have changed."""
    module = ModuleType(f"semitrial_user_{abs(hash(source))}")
    sys.modules[module.__name__] = module  # dataclasses and pickle look their module up here
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        hint = " It can import installed packages only." if isinstance(error, ImportError) else ""
        raise InputError(f"{file} could not be loaded: {_describe(error)}.{hint}") from error
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise InputError(f"{file} has no function {name!r}. {suggestion(name, functions)}")
    function: Callable[..., Any] = functions[name]
    return function


class UserFunctionWarning(UserWarning):
    """Raised once for each distinct warning in each call of a user's function."""


def load_own(own: OwnFunction) -> Callable[..., Any]:
    return load_function(own.file, own.source, own.function)


def check_own(own: OwnFunction, kind: OutcomeKind) -> None:
    """Refuse, before any job, an estimator that cannot be called."""
    load_own(own)


def estimate_own(
    own: OwnFunction, trials: Trials, seeds: Sequence[int], observed: Array
) -> Effects:
    return estimate_each(partial(load_own(own), **own.args), trials, seeds, observed)


def estimate_each(
    function: Callable[..., Any],
    trials: Trials,
    seeds: Sequence[int],
    observed: Array | None = None,
) -> Effects:
    """Call the function on each treated arm of each trial, with the control.

    It gets copies, so it cannot change another estimator's data. If the `observed` outcomes have
    fields, such as `time` and `event`, it also gets those that it names as parameters.
    """
    fields = {} if observed is None else _fields_wanted(function, observed)
    shape = len(seeds), trials.arm_count - 1
    estimate, se, df = np.full((3, *shape), np.nan)
    failure = np.full(shape, "", dtype=object)
    for place in np.ndindex(shape):
        index, arm = place[0], trials.arm[place[0]]
        pair = (arm == 0) | (arm == place[1] + 1)
        # Bootstraps and scikit-learn draw from the global generators unless told otherwise.
        random.seed(seeds[index])
        np.random.seed(seeds[index])  # noqa: NPY002
        try:
            result = function(
                trials.outcome[index, pair],
                (arm[pair] > 0).astype(int),
                trials.stratum[index, pair].astype(int),
                trials.covariates[trials.rows[index, pair]],
                **{name: values[index, pair] for name, values in fields.items()},
            )
            estimate[place], se[place], df[place] = *_checked(result), np.inf
        except (Exception, SystemExit) as error:
            failure[place] = _describe(error)
    return Effects(estimate, se, df, failure)


def _fields_wanted(function: Callable[..., Any], observed: Array) -> dict[str, Array]:
    if not (fields := observed.dtype.names):
        return {}
    further = [*inspect.signature(function).parameters][4:]
    return {name: observed[name] for name in further if name in fields}


def _checked(result: Any) -> tuple[float, float]:
    try:
        # Text, sets and dicts also unpack into two values, but not the two that were meant.
        if isinstance(result, str | bytes | Set | Mapping) or np.iscomplexobj(result):
            raise TypeError
        estimate, se = map(float, result)
    except (TypeError, ValueError):
        raise TypeError("the function must return two numbers: (estimate, se)") from None
    if not math.isfinite(estimate):
        raise ValueError("the estimate is not finite")
    if not 0 < se < math.inf:
        raise ValueError("the standard error is not positive and finite")
    return estimate, se


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_MESSAGE]
