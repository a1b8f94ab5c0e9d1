"""The yardstick of every benchmark: one `ustat` estimate with its variance, the obvious way."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import semitrial
from semitrial.base.arrays import Floats, Ints
from semitrial.base.streams import Stream, stream
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.trials import Trials
from semitrial.outcomes import CONTRASTS
from semitrial.randomization.schemes import assign, make_design
from semitrial.spec.trial import TrialSpec
from semitrial.trial.clean import load_trial
from semitrial.trial.patients import Trial

ROOT = Path(__file__).parents[1]
_SEED = 2025
_ROUNDS = 7
_TERMS = ("linear", "squares", "products", "by_category")

# The end of a script that prints its peak memory in bytes.
# On Linux, ru_maxrss starts from the parent's peak, so the child reads its own from /proc.
PRINT_PEAK = """
import pathlib, resource, sys
if sys.platform == "linux":
    print(1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


class Row(NamedTuple):
    work: str
    measured: str


def baseline_seconds(trials: Trials | None = None) -> float:
    """The median CPU time of one dense estimate on one thread, by default at n = 600 and p = 30."""
    trials = trials or resampled_trials(41, 600, 30)
    count = 41 if trials.rows.shape[1] <= 2000 else 3
    samples = [patients(trials, index) for index in range(count)]
    with threadpool_limits(1):
        # This also makes the allocator keep large blocks, which spares the baseline page faults.
        fit = semitrial.estimate(*samples[0], method="ustat")
        np.testing.assert_allclose(dense_ustat(*samples[0]), (fit.estimate, fit.se), rtol=1e-8)
        return statistics.median(cpu_seconds(partial(dense_ustat, *data)) for data in samples)


def cpu_seconds(work: Callable[[], object]) -> float:
    """This thread's CPU time, which leaves out other processes and idle BLAS threads."""
    start = time.thread_time()
    work()
    return time.thread_time() - start


def interleaved(*timings: Callable[[], ArrayLike]) -> np.ndarray:
    """Each timing in each round. Ratios within a round cancel the drift of a busy machine."""
    return np.array([np.hstack([timing() for timing in timings]) for _ in range(_ROUNDS)]).T


def per_trial(trials: Trials, methods: Sequence[str]) -> float:
    """The CPU time for each trial of a batch, from its patients to its standard errors."""

    def work() -> None:
        fresh = replace(trials)  # A copy has none of what an earlier round cached.
        for fit in estimate_batch(fresh, methods).values():
            CONTRASTS["difference"].compare(fit, fresh)

    return cpu_seconds(work) / len(trials.rows)


def milliseconds(seconds: np.ndarray) -> str:
    return f"{1e3 * np.median(seconds):.3g} ms"


def resampled_trials(count: int, n: int, p: int) -> Trials:
    """Trials like the default study's: OPT patients and terms, padded with noise past 30."""
    source, generator = _source(), stream(_SEED, Stream.RESAMPLE)
    terms = source.variables.terms(_TERMS)[1][:, :p]
    noise = generator.standard_normal((len(terms), p - terms.shape[1]))
    rows = generator.integers(len(terms), size=(count, n))
    outcome = source.outcome[rows] + generator.normal(0, source.outcome.std() / 2, rows.shape)
    stratum = source.stratum[rows]
    streams = [stream(_SEED, Stream.RANDOMIZE, index) for index in range(count)]
    arm = assign(make_design("block"), source.strata, stratum, streams)
    covariates = np.ascontiguousarray(np.hstack([terms, noise]))
    return Trials(outcome, arm, 2, stratum, len(source.strata.labels), covariates, rows)


def patients(trials: Trials, index: int) -> tuple[Floats, Floats, Ints, Floats]:
    """One trial's outcome, treatment, strata and covariates."""
    treatment, covariates = trials.arm[index].astype(float), trials.covariates
    return trials.outcome[index], treatment, trials.stratum[index], covariates[trials.rows[index]]


@cache
def _source() -> Trial:
    path = ROOT / "data" / "opt.csv"
    spec = {
        "file": path.name,
        "outcome": "V5.PD.avg",
        "treatment": {"column": "Group", "treated": "T", "control": "C"},
        "strata": ["Prev.preg"],
        "continuous": ["Age", "BL.PD.avg", "BL.CAL.avg", "BL..BOP", "BL.GE"],
        "categorical": ["Public.Asstce", "Black"],
    }
    return load_trial(path, TrialSpec.model_validate(spec))


def dense_ustat(y: Floats, a: Floats, stratum: Ints, x: Floats) -> tuple[float, float]:
    """The estimate and its SE: in each stratum an SVD, the n × n kernel and the printed sums."""
    strata = [stratum == code for code in np.unique(stratum)]
    w = np.array([members.mean() for members in strata])
    t, v, d = np.array([_stratum(y[members], a[members], x[members]) for members in strata]).T
    return float(w @ t), float(np.sqrt((w @ v + w @ (d - w @ d) ** 2) / len(y)))


def _stratum(y: Floats, a: Floats, x: Floats) -> tuple[float, float, float]:
    n, n1, n0, pi = len(y), a.sum(), (1 - a).sum(), a.mean()
    x = x[:, np.ptp(x, axis=0) > 0]
    x = x - x.mean(axis=0)
    u, singular, _ = np.linalg.svd(x / np.linalg.norm(x, axis=0), full_matrices=False)
    z = np.sqrt(n) * u[:, singular > 1e-6 * singular[0]]
    kernel = z @ z.T
    h = kernel.diagonal().copy()
    np.fill_diagonal(kernel, 0)
    squared = kernel**2

    y1, y0 = y[a == 1], y[a == 0]
    v1, v0 = a * (y - y1.mean()), (1 - a) * (y - y0.mean())
    d = y1.mean() - y0.mean()
    t = (
        d
        - (a - pi) @ kernel @ v1 / (n * (n - 1) * pi**2)
        + (pi - a) @ kernel @ v0 / (n * (n - 1) * (1 - pi) ** 2)
    )
    explained = (
        (1 - pi) / pi * (v1 @ kernel @ v1) / (n1 * (n1 - 1))
        + pi / (1 - pi) * (v0 @ kernel @ v0) / (n0 * (n0 - 1))
        + 2 * (v1 @ kernel @ v0) / (n1 * n0)
    )
    cost = (
        (1 - pi) / pi**2 * (h @ v1**2) / n1
        + (1 - pi) ** 2 / pi**2 * (v1 @ squared @ v1) / (n1 * (n1 - 1))
        + pi / (1 - pi) ** 2 * (h @ v0**2) / n0
        + pi**2 / (1 - pi) ** 2 * (v0 @ squared @ v0) / (n0 * (n0 - 1))
        - 2 * (v1 @ squared @ v0) / (n1 * n0)
    )
    return t, y1.var() / pi + y0.var() / (1 - pi) - explained + cost / (n - 1), d
