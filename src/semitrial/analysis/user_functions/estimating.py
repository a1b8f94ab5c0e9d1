"""Run a user's estimator on a batch of trials, one comparison at a time."""

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import closing, contextmanager
from copy import deepcopy
from typing import Any

import numpy as np

from semitrial.analysis.user_functions.problems import describe, warn_of
from semitrial.analysis.user_functions.python import PythonEstimator
from semitrial.analysis.user_functions.r_bridge import REstimator, running
from semitrial.base.arrays import Array, Bools, Floats
from semitrial.errors import InputError
from semitrial.estimators.spec import OwnFunction
from semitrial.estimators.trials import Trials
from semitrial.outcomes.contrasts import Effects
from semitrial.outcomes.kind import OutcomeKind


def check_own(own: OwnFunction, kind: OutcomeKind) -> None:
    """Refuse, before any job, an estimator that cannot be called."""
    no_patients = kind.restored(defaultdict(lambda: np.zeros(0)))
    if own.is_r:
        with closing(REstimator(own)) as estimator:
            parameters = estimator.parameters
    else:
        parameters = PythonEstimator(own).parameters
    parameters.check(own, no_patients.dtype.names or ())


def estimate_own(
    own: OwnFunction, trials: Trials, seeds: Sequence[int], observed: Array
) -> Effects:
    """Call the function on each treated arm of each trial, with the control.

    It gets copies, so it cannot change another estimator's data. If the `observed` outcomes have
    fields, such as `time` and `event`, it also gets those that it names as parameters.
    """
    estimator = running(own) if own.is_r else PythonEstimator(own)
    fields = observed.dtype.names or ()
    wanted = [name for name in estimator.parameters.wanted(fields) if name not in own.args]
    names = [*trials.names]
    if "names" in wanted and len(names) != trials.covariates.shape[1]:
        raise InputError(f"{own.function}() asks for `names`, but these covariates have none.")
    shape = len(seeds), trials.arm_count - 1
    estimate, se, df = np.full((3, *shape), np.nan)
    failure = np.full(shape, "", dtype=object)

    def asked(name: str, index: int, treated: int, pair: Bools) -> Any:
        if name in fields:
            return observed[name][index, pair]
        if name == "allocation":
            return _allocation(trials, index, treated, pair)
        return names.copy() if name == "names" else estimator.generator(seeds[index])

    with _global_generators_restored():
        for place in np.ndindex(shape):
            index, treated, arm = place[0], place[1] + 1, trials.arm[place[0]]
            pair = (arm == 0) | (arm == treated)
            covariates = trials.covariates[trials.rows[index, pair]]
            data = (
                trials.outcome[index, pair],
                (arm[pair] > 0).astype(int),
                trials.stratum[index, pair].astype(int),
                estimator.matrix(covariates, names),
            )
            named = deepcopy(own.args) | {k: asked(k, index, treated, pair) for k in wanted}
            warned: list[str] = []
            try:
                result = estimator.call(data, named, seeds[index], warned)
                estimate[place], se[place], df[place] = _checked(result)
            except (Exception, SystemExit) as error:
                failure[place] = describe(error)
            if warned:
                warn_of(dict.fromkeys(warned))
    return Effects(estimate, se, df, failure)


def _allocation(trials: Trials, index: int, treated: int, pair: Bools) -> Floats:
    """Each patient's chance of the treated arm, given that it is that arm or the control.

    A real trial's design is not known, so there it is the share that is seen in the stratum.
    """
    shares = trials.sizes[index] if trials.allocation is None else trials.allocation
    of_patients = shares[trials.stratum[index, pair]]
    return np.asarray(of_patients[:, treated] / (of_patients[:, 0] + of_patients[:, treated]))


@contextmanager
def _global_generators_restored() -> Iterator[None]:
    """In a notebook, they are the user's own."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def _checked(result: Any) -> tuple[float, float, float]:
    try:
        # Text, sets and dicts also unpack into values, but not into those that were meant.
        if isinstance(result, str | bytes | Set | Mapping) or np.iscomplexobj(result):
            raise TypeError
        estimate, se, *rest = map(float, result)
        (df,) = rest or [math.inf]
    except (TypeError, ValueError):
        # Released results hold this text, and a replay compares it.
        raise TypeError("the function must return two numbers: (estimate, se)") from None
    if not math.isfinite(estimate):
        raise ValueError("the estimate is not finite")
    if not 0 < se < math.inf:
        raise ValueError("the standard error is not positive and finite")
    if not df >= 1:  # such as a p-value, returned by mistake
        raise ValueError("the third number, the degrees of freedom, is not at least 1")
    return estimate, se, df
