"""The default outcome model's time and memory, as the source trial grows tenfold."""

import multiprocessing
from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.baseline import Row, cpu_seconds
from semitrial.base.stratification import stratify
from semitrial.outcomes import kind_of
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.populations.per_arm import fit_population
from semitrial.store.provenance import peak_memory_mb
from semitrial.trial.patients import Trial
from semitrial.trial.terms import Variables

_FITS = {"per_arm": fit_population, "calibrated": calibrate}


def run() -> Iterator[Row]:
    for kind in _FITS:
        for n, p in ((40_000, 60), (8_000, 25)):
            # A process for each, so that the peak is its own.
            with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
                small, _ = pool.apply(_measure, (kind, n // 10, p))
                large, memory = pool.apply(_measure, (kind, n, p))
            yield Row(
                f"the default `{kind}` fit, {n:,} patients against {n // 10:,}, {p} covariates",
                f"{large / small:.1f} times the time ({large:.1f} s against {small:.1f} s); "
                f"{memory:,.0f} MB",
            )


def _measure(kind: str, n: int, p: int) -> tuple[float, float]:
    with threadpool_limits(1):
        _FITS[kind](_trial(200, 2), None, "residuals")  # warms the imports
        seconds = cpu_seconds(partial(_FITS[kind], _trial(n, p), None, "residuals"))
    return seconds, peak_memory_mb()


def _trial(n: int, p: int) -> Trial:
    generator = np.random.default_rng(1)
    x, arm = generator.standard_normal((n, p)), np.arange(n) % 2
    stratum, strata = stratify([(generator.integers(2, size=n), ["a", "b"])], n)
    y = arm + x[:, 0] + x[:, 1] ** 2 + generator.standard_normal(n)
    names = [f"x{index}" for index in range(p)]
    variables = Variables(names, [], [], x, names)
    return Trial(y, kind_of(y), arm, ["C", "T"], stratum, strata, variables, n, {}, [])
