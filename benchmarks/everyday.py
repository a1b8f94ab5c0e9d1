"""`ancova` and `logistic` against statsmodels. Both start from the same arrays."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

import semitrial
from benchmarks.baseline import (
    Row,
    cpu_seconds,
    interleaved,
    milliseconds,
    patients,
    per_trial,
    resampled_trials,
)
from semitrial.base.arrays import Floats
from semitrial.estimators.trials import Trials

_N, _P, _BATCH, _THEIRS = 400, 10, 1000, 100


def run() -> Iterator[Row]:
    trials = resampled_trials(_BATCH, _N, _P)
    binary = replace(trials, outcome=(trials.outcome > np.median(trials.outcome)).astype(float))
    with threadpool_limits(1):
        rows = [
            _compare("ancova", trials, _ols, "OLS with HC2"),
            _compare("logistic", binary, _glm, "GLM, with no standardising"),
        ]
    yield from rows


def _ols(y: Floats, design: Floats) -> Any:
    return sm.OLS(y, design).fit(cov_type="HC2")


def _glm(y: Floats, design: Floats) -> Any:
    return sm.GLM(y, design, family=sm.families.Binomial()).fit()


def _compare(method: str, trials: Trials, fit: Callable[[Floats, Floats], Any], theirs: str) -> Row:
    def design_of(index: int) -> tuple[Floats, Floats]:
        y, a, stratum, x = patients(trials, index)
        return y, np.column_stack([a, np.ones(_N), stratum, x])

    model, (_, design) = fit(*design_of(0)), design_of(0)
    treated, control = (model.predict(np.column_stack([[a] * _N, design[:, 1:]])) for a in (1, 0))
    ours = semitrial.estimate(*patients(trials, 0), method=method)  # which also warms the allocator
    np.testing.assert_allclose((treated - control).mean(), ours.estimate, rtol=1e-7)

    other, batched = interleaved(
        lambda: cpu_seconds(lambda: [fit(*design_of(i)).bse for i in range(_THEIRS)]) / _THEIRS,
        partial(per_trial, trials, [method]),
    )
    ratio = np.median(other / batched)
    return Row(
        f"`{method}` with its variance, batched, n = {_N}, p = {_P}, two strata",
        f"{ratio:.1f} times the speed of statsmodels' {theirs} "
        f"({milliseconds(batched)} against {milliseconds(other)})",
    )
