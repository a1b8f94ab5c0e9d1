"""The MMRM against R's mmrm, and what it and the sensitivity analyses cost in a large trial."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.baseline import PRINT_PEAK, Row, cpu_seconds, interleaved, milliseconds
from semitrial.estimators.repeated import STRATEGIES, Across, mmrm, sensitivity
from semitrial.estimators.trials import Trials

_N, _VISITS, _BATCH, _IN_R = 172, 4, 1000, 10
_LARGE, _LARGE_VISITS = 20_000, 10
_ANALYSE = partial(mmrm, variance="kenward_roger", across=Across())

# It prints the CPU seconds of one fit with its test, and then each trial's estimate, SE and df.
_MMRM_IN_R = """
suppressMessages(library(mmrm))
rows <- read.csv(commandArgs(TRUE)[1])
rows[c("id", "visit")] <- lapply(rows[c("id", "visit")], factor)
analyse <- function(trial) {
  fit <- mmrm(y ~ 0 + visit + visit:x + visit:arm + us(visit | id), trial,
              method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
  unlist(df_1d(fit, rev(seq_along(coef(fit)) == 1) * 1)[c("est", "se", "df")])
}
trials <- split(rows, rows$trial)
invisible(analyse(trials[[1]]))
time <- system.time(results <- sapply(trials, analyse))
cat((time[["user.self"]] + time[["sys.self"]]) / length(trials), results)
"""

_ONE_ANALYSIS = f"""
import sys
from benchmarks.dropout import large_analysis

print(large_analysis(sys.argv[1], int(sys.argv[2])))
{PRINT_PEAK}
"""


def run() -> Iterator[Row]:
    with threadpool_limits(1):
        rows = [_against_r(), _scaling()]
    yield from rows
    yield _alone("`mmrm`", _LARGE)


def jackknife() -> Iterator[Row]:
    """This is apart from `run`, since it takes minutes."""
    for n in (_LARGE // 10, _LARGE):
        yield _alone("the four sensitivity analyses", n)


def _trials(count: int, n: int, visits: int, gaps: float) -> Trials:
    """About a quarter of the patients leave, more often after a high outcome."""
    generator = np.random.default_rng(1)
    x, arm = generator.standard_normal((count, n)), generator.integers(2, size=(count, n))
    walk = generator.standard_normal((count, n, visits)).cumsum(axis=2) / np.sqrt(visits)
    y = walk + (0.5 * (x + generator.standard_normal(x.shape)) - 0.3 * arm)[:, :, None]
    leaves = generator.random(y.shape) < 0.6 / (visits - 1) / (1 + np.exp(-y))
    y[:, :, 1:][leaves.cumsum(axis=2)[:, :, :-1] > 0] = np.nan
    y[generator.random(y.shape) < gaps] = np.nan
    outcome = np.empty((count, n), [("visits", float, (visits,))])
    outcome["visits"] = y
    rows = np.arange(x.size).reshape(x.shape)
    return Trials(outcome, arm, 2, np.zeros_like(arm), 1, x.reshape(-1, 1), rows)


def _large(n: int) -> Trials:
    return _trials(1, n, _LARGE_VISITS, gaps=0.12)


def _against_r() -> Row:
    trials = _trials(_BATCH, _N, _VISITS, gaps=0.02)
    work = f"batched `mmrm` with Kenward and Roger's variance, n = {_N}, {_VISITS} visits, p = 1"

    def ours() -> float:
        return cpu_seconds(partial(_ANALYSE, trials)) / _BATCH

    if not _has_mmrm():
        why = "R was skipped, since Rscript or its package mmrm is not installed"
        return Row(work, f"{milliseconds(interleaved(ours)[0])} a trial. {why}")
    with TemporaryDirectory() as folder:
        _long_rows(trials).to_csv(path := Path(folder, "trials.csv"), index=False)
        own, other = interleaved(ours, lambda: float(_in_r(path)[0]))
        _check_agreement(trials, _in_r(path)[1:].reshape(-1, 3))
    return Row(
        work,
        f"{np.median(other / own):.0f} times as fast as R's mmrm "
        f"({milliseconds(own)} against {milliseconds(other)})",
    )


def _has_mmrm() -> bool:
    command = ["Rscript", "-e", "library(mmrm)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def _long_rows(trials: Trials) -> pd.DataFrame:
    y = trials.outcome["visits"][:_IN_R]
    trial, patient, visit = np.nonzero(~np.isnan(y))
    x, arm = trials.covariates[trials.rows[trial, patient], 0], trials.arm[trial, patient]
    columns = {"trial": trial, "id": patient, "visit": visit, "x": x, "arm": arm}
    return pd.DataFrame(columns).assign(y=y[trial, patient, visit])


def _in_r(path: Path) -> np.ndarray:
    (script := path.with_suffix(".R")).write_text(_MMRM_IN_R)
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        ["Rscript", script, path], capture_output=True, text=True, check=True, env=one_thread
    )
    return np.array(done.stdout.split(), dtype=float)


def _check_agreement(trials: Trials, in_r: np.ndarray) -> None:
    """The times compare only if both did the same work. R's optimiser stops early."""
    fit, contrast = _ANALYSE(trials), np.array([-1, 1])
    ours = [fit.means @ contrast, np.sqrt(fit.covariance @ contrast @ contrast), fit.df[:, 1]]
    np.testing.assert_allclose(np.transpose(ours)[:_IN_R], in_r, rtol=1e-3, atol=1e-4)


def _scaling() -> Row:
    sizes = _LARGE // 10, _LARGE, 10 * _LARGE
    times = interleaved(*(partial(cpu_seconds, partial(_ANALYSE, _large(n))) for n in sizes))
    return Row(
        f"`mmrm` with {_LARGE_VISITS} visits, from {sizes[0]:,} patients to {sizes[1]:,}, "
        f"and on to {sizes[2]:,}",
        f"{np.median(times[1] / times[0]):.1f} and {np.median(times[2] / times[1]):.1f} times the "
        f"time ({', '.join(map(milliseconds, times))})",
    )


def large_analysis(what: str, n: int) -> float:
    """The CPU seconds of one analysis. A new process calls this, so that its memory is its own."""
    trials = _large(n)
    analyse = _ANALYSE
    if "sensitivity" in what:
        analyse = partial(sensitivity, across=Across(), strategies=list(STRATEGIES))

    def checked() -> None:
        assert analyse(trials).failure == ""

    with threadpool_limits(1):
        return cpu_seconds(checked)


def _alone(what: str, n: int) -> Row:
    command = [sys.executable, "-c", _ONE_ANALYSIS, what, str(n)]
    seconds, peak = subprocess.check_output(command, text=True).split()
    patterns = len(np.unique(np.isnan(_large(n).outcome["visits"][0]), axis=0))
    return Row(
        f"{what} of {n:,} patients, with {_LARGE_VISITS} visits in {patterns} patterns",
        f"{float(seconds):.2f} s, and {int(peak) / 1e6:.0f} MB at its peak",
    )
