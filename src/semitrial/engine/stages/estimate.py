"""Reveal each replicate's outcomes, and run every estimator on it."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from semitrial.analysis.estimation import estimate_effects
from semitrial.analysis.user_functions import UserFunctionWarning
from semitrial.base.arrays import Array, Ints
from semitrial.engine.stages.job import Job, pieces
from semitrial.engine.stages.resample import load_population
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Trials
from semitrial.outcomes.contrasts import Effects
from semitrial.randomization.design import imbalance
from semitrial.simulation.scenario import Patients, Simulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.store.replicates import BIAS, CONTROL, IMBALANCE, EstimateFacts, Usage, column

_TIMED_TRIALS, _TIMED_PATIENTS = 32, 20_000


def run(job: Job) -> None:
    settings, population = job.settings(EstimateSettings), load_population(job.upstream("fit"))
    simulation, reasons = Simulation(population, settings), {"": 0}
    drawn, assigned = (job.upstream(s).trials(settings.n) for s in ("resample", "randomize"))
    truths, errors = simulation.truths(), simulation.truth_errors()
    terms = {name: len(population.names(wanted)) for name, wanted in simulation.wanted.items()}

    def groups() -> Iterator[dict[str, Array]]:
        for replicates, draws, arms in zip(job.groups(settings.n), drawn, assigned, strict=True):
            for piece in pieces(range(len(replicates)), simulation.most_at_once):
                rows = slice(piece.start, piece.stop)
                own = {name: values[rows] for name, values in draws.items()}
                patients = simulation.patients(replicates[rows], own)
                trials = simulation.observe(patients, arm := arms["treated"][rows])
                fits, usage = _effects(simulation, replicates[rows], trials)
                job.usage |= {k: job.usage.get(k, Usage()) + used for k, used in usage.items()}
                columns = _columns(simulation, fits, reasons)
                yield columns if settings.is_own else _design(simulation, patients, arm) | columns

    common = len(population.names(simulation.common))
    job.write(groups(), lambda: EstimateFacts(truths, common, terms, list(reasons), errors))


def _effects(
    simulation: Simulation, replicates: range, trials: dict[Covariates, Trials]
) -> tuple[dict[str, Effects], dict[str, Usage]]:
    if not simulation.settings.is_own:
        fits = simulation.effects(replicates, trials)
        return fits, _times_alone(simulation, trials) if replicates.start == 0 else {}
    [estimator] = simulation.settings.estimators
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserFunctionWarning)
        start = time.perf_counter()
        fits = simulation.effects(replicates, trials)
        seconds = time.perf_counter() - start
    texts = Counter(str(each.message) for each in raised if each.category is UserFunctionWarning)
    return fits, {estimator.name: Usage(seconds, len(replicates), dict(texts))}


def _times_alone(simulation: Simulation, trials: dict[Covariates, Trials]) -> dict[str, Usage]:
    """Built-in estimators share their algebra, so each is timed by itself on a few trials."""
    shape = trials[simulation.common].arm.shape
    count = max(min(_TIMED_TRIALS, _TIMED_PATIENTS // shape[1], shape[0]), 1)
    usage = {}
    for estimator in simulation.settings.estimators:
        work = [(estimator, _first(trials[simulation.wanted[estimator.name]], count))]
        start = time.perf_counter()
        estimate_effects(work, simulation.contrast, list, simulation.population.kind)
        usage[estimator.name] = Usage(time.perf_counter() - start, count)
    return usage


def _first(trials: Trials, count: int) -> Trials:
    kept = {name: getattr(trials, name)[:count] for name in ("outcome", "arm", "stratum", "rows")}
    if predictors := trials.predictors:
        kept["predictors"] = predictors._replace(rows=predictors.rows[:count])
    return replace(trials, **kept)


def _design(simulation: Simulation, patients: Patients, arm: Ints) -> dict[str, Array]:
    """The columns that describe each replicate, whatever the estimator."""
    balance = imbalance(
        simulation.settings.design, simulation.population.strata, patients.stratum, arm
    )
    controls = enumerate(simulation.controls(patients, arm))
    columns: dict[str, Array] = {IMBALANCE + kind: values for kind, values in balance.items()}
    return columns | {f"{CONTROL}{k}": values for k, values in controls}


def _columns(
    simulation: Simulation, fits: dict[str, Effects], reasons: dict[str, int]
) -> dict[str, Array]:
    """A row for each replicate. A failure is stored as its place in `reasons`."""
    columns: dict[str, Array] = {}
    for name, fit in fits.items():
        codes = [reasons.setdefault(reason, len(reasons)) for reason in fit.failure.flat]
        failure = np.array(codes, dtype=np.int32).reshape(fit.failure.shape)
        fields = {"estimate": fit.estimate, "se": fit.se, "failure": failure}
        fields |= {"df": fit.df} if simulation.has_df(name) else {}
        fields |= {BIAS + term: values for term, values in fit.biases.items()}
        for field, values in fields.items():
            columns |= {column(name, a, field): own for a, own in enumerate(values.T, start=1)}
    return columns
