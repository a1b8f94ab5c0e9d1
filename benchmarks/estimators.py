"""The estimators' speed against the dense baseline, and the memory of one large analysis."""

import contextlib
import io
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import semitrial
from benchmarks.baseline import (
    PRINT_PEAK,
    Row,
    baseline_seconds,
    cpu_seconds,
    interleaved,
    milliseconds,
    patients,
    per_trial,
    resampled_trials,
)
from semitrial.estimators.methods import FOR_ONE_TRIAL, Choice
from semitrial.estimators.trials import Trials

_P = 30
_DEFAULT_METHODS = ("unadjusted", "ols", "ustat", "ustat_leverage", "loo_ridge")

_ONE_ANALYSIS = f"""
import sys
import numpy as np
import semitrial

generator = np.random.default_rng(1)
x = generator.standard_normal((100_000, 200))
if sys.argv[2] == "collinear":
    x[:, -1] = x[:, 0]
treatment = generator.integers(2, size=len(x))
outcome = x[:, 0] + treatment + generator.standard_normal(len(x))
if sys.argv[1] == "logistic":
    outcome = outcome > 0
semitrial.estimate(outcome, treatment, None, x, method=sys.argv[1])
{PRINT_PEAK}
"""


def run() -> Iterator[Row]:
    with threadpool_limits(1):
        rows = [_ustat(case, trials) for case, trials in _ustat_cases()]
        rows += [_one_call(), _five(), _sreg()]
    yield from rows


def _ustat_cases() -> Iterator[tuple[str, Trials]]:
    for n, count in ((600, 1000), (6000, 100)):
        resampled = resampled_trials(count, n, _P)
        yield "resampled patients", resampled
        yield "distinct patients", _unshared(resampled, count // 4)
    yield "distinct patients in four strata", _four_strata(100, 1000, 70)


def _ustat(case: str, trials: Trials) -> Row:
    n, p = trials.rows.shape[1], trials.covariates.shape[1]
    baseline, ours = interleaved(
        partial(baseline_seconds, trials), partial(per_trial, trials, ["ustat"])
    )
    return Row(
        f"`ustat` with its variance, batched, n = {n:,}, p = {p}, {case}",
        _against_baseline(baseline, ours),
    )


def _one_call() -> Row:
    trial = patients(resampled_trials(1, 600, _P), 0)
    call = partial(semitrial.estimate, *trial, method="ustat")
    baseline, ours = interleaved(
        baseline_seconds, lambda: median(cpu_seconds(call) for _ in range(41))
    )
    return Row(f"one call of `estimate`, n = 600, p = {_P}", _against_baseline(baseline, ours))


def _against_baseline(baseline: np.ndarray, ours: np.ndarray) -> str:
    return f"{np.median(baseline / ours):.1f} times the baseline's speed ({milliseconds(ours)})"


def _five() -> Row:
    trials = resampled_trials(500, 600, _P)
    baseline, ours = interleaved(baseline_seconds, partial(per_trial, trials, _DEFAULT_METHODS))
    return Row(
        f"the five default estimators together, batched, n = 600, p = {_P}",
        _against_baseline(baseline, ours),
    )


def _sreg() -> Row:
    work = f"`ols` beside `sreg`, n = 600, p = {_P}"
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # sreg prints a banner when imported.
            from sreg import sreg
    except ImportError:
        return Row(work, "not measured: install benchmarks/requirements.txt")
    trials = resampled_trials(500, 600, _P)
    y, a, stratum, x = patients(trials, 0)
    frame = pd.DataFrame(x).add_prefix("x")
    theirs = partial(sreg, pd.Series(y), pd.Series(stratum + 1), pd.Series(a.astype(int)), X=frame)
    ours = partial(semitrial.estimate, y, a, stratum, x, method="ols")
    np.testing.assert_allclose(theirs().result["tau_hat"], ours().estimate, rtol=1e-8)
    other, single, batched = interleaved(
        partial(cpu_seconds, theirs),
        lambda: median(cpu_seconds(ours) for _ in range(5)),
        partial(per_trial, trials, ["ols"]),
    )
    measured = (
        f"{np.median(other / single):.0f} times its speed in one analysis and "
        f"{np.median(other / batched):.0f} times batched "
        f"({milliseconds(single)} and {milliseconds(batched)} against {milliseconds(other)})"
    )
    return Row(work, measured)


def memory() -> Iterator[Row]:
    peaks = {
        f"`{method}`, {columns} columns": int(
            subprocess.check_output([sys.executable, "-c", _ONE_ANALYSIS, method, columns])
        )
        for method in FOR_ONE_TRIAL
        if not Choice.of(method).method.takes  # `semitrial.estimate` has no exposure
        for columns in ("independent", "collinear")
    }
    worst = max(peaks, key=peaks.__getitem__)
    yield Row(
        "one analysis at n = 100,000, p = 200, one stratum, every method",
        f"at most {peaks[worst] / 1e6:.0f} MB, with its data ({worst})",
    )


def _unshared(trials: Trials, count: int) -> Trials:
    """The first trials, with a row of covariates for each patient, as a synthetic model gives."""
    rows = trials.rows[:count]
    return replace(
        trials,
        outcome=trials.outcome[:count],
        arm=trials.arm[:count],
        stratum=trials.stratum[:count],
        covariates=trials.covariates[rows.ravel()],
        rows=np.arange(rows.size).reshape(rows.shape),
    )


def _four_strata(count: int, n: int, p: int) -> Trials:
    """Trials with independent normal covariates, and arms that alternate in each stratum."""
    generator = np.random.default_rng(1)
    stratum = generator.choice(4, (count, n), p=[0.2, 0.2, 0.3, 0.3])
    return replace(
        resampled_trials(count, n, 1),
        arm=stratum.argsort(kind="stable").argsort() % 2,
        stratum=stratum,
        stratum_count=4,
        covariates=generator.standard_normal((count * n, p)),
        rows=np.arange(count * n).reshape(count, n),
    )
