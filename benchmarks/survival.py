"""A time to event against a continuous outcome, and the memory of one large analysis."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.baseline import PRINT_PEAK, Row, cpu_seconds, interleaved, milliseconds
from semitrial.engine.stages.randomize import randomize
from semitrial.estimators.spec import EstimatorSpec
from semitrial.randomization.schemes import make_design
from semitrial.readers.cells import frame_table
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.scenario import Simulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.spec.trial import make_spec
from semitrial.trial.clean import clean_table
from semitrial.trial.terms import DEFAULT_GROUPS

_N, _P, _BATCH, _LARGE = 400, 10, range(1000), 100_000
_COVARIATES = [f"x{index}" for index in range(_P)]
_ONE_ANALYSIS = f"""
import sys
from semitrial.cli import main

assert main(sys.argv[1:]) == 0
{PRINT_PEAK}
"""


def run() -> Iterator[Row]:
    with threadpool_limits(1):
        times, measured = (
            timings(_population(True), "hazard_ratio"),
            timings(_population(False), "difference"),
        )
        rounds = interleaved(*times, *measured)
    for what, own, other in zip(
        ("drawn, randomized and analysed", "its analysis alone"), rounds, rounds[2:], strict=False
    ):
        yield Row(
            f"a hazard-ratio replicate with `ancova`, n = {_N}, p = {_P}: {what}",
            f"{np.median(own / other):.1f} times a continuous one "
            f"({milliseconds(own)} against {milliseconds(other)})",
        )
    yield _memory()


def _trial(n: int) -> pd.DataFrame:
    """No two times are tied, and about a third are censored."""
    generator = np.random.default_rng(1)
    x, (arm, site) = generator.standard_normal((n, _P)), generator.integers(2, size=(2, n))
    time = generator.exponential(np.exp(0.3 * (arm + site + x[:, :3].sum(axis=1))))
    end = generator.uniform(1, 3, n)
    columns = {"time": np.minimum(time, end), "event": 1 * (time <= end), "arm": arm, "site": site}
    return pd.DataFrame(x, columns=_COVARIATES).assign(**columns)


def _population(is_timed: bool) -> Population:
    given = {"file": "trial", "outcome": "time", "treatment": {"column": "arm", "treated": "1"}}
    given |= {"strata": "site", "continuous": _COVARIATES}
    spec = make_spec(given | ({"status": "event", "event": "1"} if is_timed else {}))
    trial = clean_table(frame_table(_trial(1000), spec.file), spec)
    return calibrate(trial, None, "residuals")


def timings(population: Population, contrast: str) -> list[Callable[[], float]]:
    """Of a whole replicate from a calibrated population, and of its analysis."""
    estimators = [EstimatorSpec("a", "ancova")]
    drawing = 1, _N, "each", make_design("block")
    settings = EstimateSettings(*drawing, DEFAULT_GROUPS, None, None, contrast, None, estimators)
    simulation = Simulation(population, settings)

    def trials() -> dict:
        draws = population.resample(settings, _BATCH)
        arm = randomize(population, settings, _BATCH, draws)
        return simulation.observe(simulation.patients(_BATCH, draws), arm)

    def analysis() -> float:
        return cpu_seconds(partial(simulation.effects, _BATCH, trials())) / len(_BATCH)

    return [
        lambda: cpu_seconds(lambda: simulation.effects(_BATCH, trials())) / len(_BATCH),
        analysis,
    ]


def _memory() -> Row:
    with TemporaryDirectory() as folder:
        _trial(_LARGE).to_csv(path := Path(folder, "trial.csv"), index=False)
        words = f"analyze {path} --outcome time --status event --event 1 --treatment arm "
        words += f"--treated 1 --strata site --report {path.with_suffix('.html')} --continuous"
        command = [sys.executable, "-c", _ONE_ANALYSIS, *words.split(), *_COVARIATES]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    return Row(
        f"`semitrial analyze` of a hazard ratio with its report, {_LARGE:,} patients, p = {_P}",
        f"{int(done.stdout.split()[-1]) / 1e6:.0f} MB at its peak",
    )
