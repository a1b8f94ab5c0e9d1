"""`poisson` and `negbin` against statsmodels. Both start from the same arrays."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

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
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.trials import Trials
from semitrial.outcomes.count.rates import counted_over

_N, _P, _BATCH, _THEIRS = 400, 10, 1000, 40
Fitter = Callable[[Floats, Floats, Floats], Any]


def run() -> Iterator[Row]:
    """The counts are negative binomial, with a mean near 1.5 and a dispersion of 0.7."""
    trials, generator = resampled_trials(_BATCH, _N, _P), np.random.default_rng(2025)
    y = trials.outcome
    exposure = generator.uniform(0.5, 1, y.shape)
    rate = 2 * np.exp(0.4 * (y - y.mean()) / y.std()) * generator.gamma(1 / 0.7, 0.7, y.shape)
    count = generator.poisson(rate * exposure)
    trials = replace(trials, outcome=count / exposure, observed=counted_over(count, exposure))
    with threadpool_limits(1):
        rows = [
            _compare("poisson", trials, _poisson, "GLM"),
            _compare("negbin", trials, _negbin, "NegativeBinomial"),
        ]
    yield from rows


def _poisson(count: Floats, design: Floats, exposure: Floats) -> Any:
    return sm.GLM(count, design, sm.families.Poisson(), exposure=exposure).fit()


def _negbin(count: Floats, design: Floats, exposure: Floats) -> Any:
    return sm.NegativeBinomial(count, design, exposure=exposure).fit(disp=False, maxiter=200)


def _compare(method: str, trials: Trials, fit: Fitter, theirs: str) -> Row:
    count, exposure = trials.arrays(["count", "exposure"])

    def their_fit(index: int) -> Any:
        _, arm, stratum, x = patients(trials, index)
        return fit(count[index], np.column_stack([arm, np.ones(_N), stratum, x]), exposure[index])

    control, treated = estimate_batch(trials, [method])[method].means[0]
    np.testing.assert_allclose(np.log(treated / control), their_fit(0).params[0], atol=1e-4)
    other, batched = interleaved(
        lambda: cpu_seconds(lambda: [their_fit(i).bse for i in range(_THEIRS)]) / _THEIRS,
        partial(per_trial, trials, [method]),
    )
    return Row(
        f"`{method}` with its variance, batched, n = {_N}, p = {_P}, two strata",
        f"{np.median(other / batched):.1f} times the speed of statsmodels' {theirs}, with no "
        f"standardising ({milliseconds(batched)} against {milliseconds(other)})",
    )
