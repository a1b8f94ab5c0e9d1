"""Estimators that a study supplies as Python source. Each gives its effects itself."""

import inspect
import math
import random
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from typing import Any

import numpy as np

from semitrial.analysis.user_functions.problems import describe
from semitrial.analysis.user_functions.python import load_own
from semitrial.base.arrays import Array
from semitrial.estimators.spec import OwnFunction
from semitrial.estimators.trials import Trials
from semitrial.outcomes.contrasts import Effects
from semitrial.outcomes.kind import OutcomeKind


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
            failure[place] = describe(error)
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
