"""Reveal each replicate's outcomes, and run every estimator on it."""

from collections.abc import Iterator

import numpy as np

from semitrial.base.arrays import Array, Ints
from semitrial.engine.stages.job import Job, pieces
from semitrial.engine.stages.resample import load_population
from semitrial.outcomes.model import Draws
from semitrial.randomization.design import imbalance
from semitrial.simulation.scenario import Simulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.store.replicates import BIAS, CONTROL, IMBALANCE, EstimateFacts, column


def run(job: Job) -> None:
    settings, population = job.settings(EstimateSettings), load_population(job.upstream("fit"))
    simulation, reasons = Simulation(population, settings), {"": 0}
    drawn, assigned = (job.upstream(s).trials(settings.n) for s in ("resample", "randomize"))
    truths = simulation.truths()
    terms = {name: len(population.names(wanted)) for name, wanted in simulation.wanted.items()}

    def groups() -> Iterator[dict[str, Array]]:
        for replicates, draws, arms in zip(job.groups(settings.n), drawn, assigned, strict=True):
            for piece in pieces(range(len(replicates)), simulation.most_at_once):
                rows = slice(piece.start, piece.stop)
                own = {name: values[rows] for name, values in draws.items()}
                yield _columns(simulation, replicates[rows], own, arms["treated"][rows], reasons)

    common = len(population.names(simulation.common))
    job.write(groups(), lambda: EstimateFacts(truths, common, terms, list(reasons)))


def _columns(
    simulation: Simulation, replicates: range, draws: Draws, arm: Ints, reasons: dict[str, int]
) -> dict[str, Array]:
    """A row for each replicate. A failure is stored as its place in `reasons`."""
    patients, strata = simulation.patients(replicates, draws), simulation.population.strata
    balance = imbalance(simulation.settings.design, strata, patients.stratum, arm)
    columns: dict[str, Array] = {IMBALANCE + kind: values for kind, values in balance.items()}
    columns |= {
        f"{CONTROL}{k}": values for k, values in enumerate(simulation.controls(patients, arm))
    }
    trials = simulation.observe(patients, arm)
    for name, fit in simulation.effects(replicates, trials).items():
        codes = [reasons.setdefault(reason, len(reasons)) for reason in fit.failure.flat]
        failure = np.array(codes, dtype=np.int32).reshape(fit.failure.shape)
        fields = {"estimate": fit.estimate, "se": fit.se, "failure": failure}
        fields |= {"df": fit.df} if simulation.has_df(name) else {}
        fields |= {BIAS + term: values for term, values in fit.biases.items()}
        for field, values in fields.items():
            columns |= {column(name, a, field): own for a, own in enumerate(values.T, start=1)}
    return columns
