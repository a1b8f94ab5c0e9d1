"""What it costs to call an estimator in R, beyond the work that the function does."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.baseline import Row, interleaved, milliseconds, resampled_trials
from semitrial.analysis.user_functions import estimate_own
from semitrial.estimators.spec import OwnFunction
from semitrial.estimators.trials import Trials

_N, _P, _BATCH = 400, 10, 500
_IN_R = OwnFunction("f.R", "f", "f <- function(y, a, s, x) c(y[1], 1)")
_IN_PYTHON = OwnFunction("f.py", "f", "def f(y, a, s, x): return y[0], 1")


def run() -> Iterator[Row]:
    if not shutil.which("Rscript"):
        yield Row("An estimator in R", "not measured, since R is not installed")
        return
    trials = replace(resampled_trials(_BATCH, _N, _P), names=[f"x{j}" for j in range(_P)])
    start = _seconds(_IN_R, replace(trials, outcome=trials.outcome[:1]))
    r, python = interleaved(*(partial(_seconds, own, trials) for own in (_IN_R, _IN_PYTHON)))
    work = f"A function that does nothing, n = {_N}, p = {_P}"
    yield Row(f"{work}, in R", f"{milliseconds(r)} a replicate")
    yield Row(f"{work}, in Python", f"{milliseconds(python)} a replicate")
    yield Row("Starting R, once for each job", f"{start:.2f} s")


def _seconds(own: OwnFunction, trials: Trials) -> float:
    """For each replicate, by the clock, since R works in another process."""
    start = time.perf_counter()
    fit = estimate_own(own, trials, range(len(trials.outcome)), trials.outcome)
    seconds = time.perf_counter() - start
    np.testing.assert_array_equal(fit.estimate[:, 0], trials.outcome[:, 0])
    return seconds / len(trials.outcome)
