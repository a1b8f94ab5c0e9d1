"""Reveal each replicate's outcomes, and run every estimator on it."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats
from semitrial.base.streams import Stream, stream
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.catalogue import ESTIMATORS
from semitrial.estimators.trials import Estimates, Moments, Trials
from semitrial.estimators.user import estimate_each, load_function
from semitrial.populations.base import Covariates, Draws, Population
from semitrial.randomization.design import Design
from semitrial.randomization.imbalance import imbalance
from semitrial.stages.job import Job, pieces
from semitrial.stages.resample import load_population, patient_streams, resample

_COVARIATE_VALUES = 8_000_000  # held at once, where each simulated patient has a row of their own


def run(job: Job) -> None:
    simulation = Simulation(load_population(job.upstream("fit")), job.settings)
    drawn, assigned = (job.upstream(s).trials(job.settings["n"]) for s in ("resample", "randomize"))
    reasons = {"": 0}
    facts: dict[str, Any] = {"truth": simulation.truth(), "terms": simulation.terms}

    def groups() -> Iterator[dict[str, Array]]:
        for replicates, draws, assignment in zip(job.groups(), drawn, assigned, strict=True):
            for piece in pieces(range(len(replicates)), simulation.most_at_once):
                rows = slice(piece.start, piece.stop)
                own = {name: values[rows] for name, values in draws.items()}
                trials = simulation.trials(replicates[rows], own, assignment["treated"][rows] == 1)
                yield _columns(simulation, replicates[rows], trials, reasons)
        facts["failures"] = list(reasons)

    job.write(groups(), facts)


class Simulation:
    """One scenario's trials and estimates, from its draws."""

    def __init__(self, population: Population, settings: Mapping[str, Any]):
        self.population, self.settings = population, settings
        self._wanted = Covariates(settings["terms"], settings["p"])
        self._shift = population.shift_for(settings["effect"])
        self._methods = settings["estimators"]
        self.terms = population.names(self._wanted)
        is_oracle = any(ESTIMATORS[method].needs_population for method in self._methods)
        self._moments = Moments(*population.moments(self._wanted)) if is_oracle else None
        width = 1 if population.shares_rows(self._wanted) else max(len(self.terms), 1)
        self.most_at_once = _COVARIATE_VALUES // (settings["n"] * width)

    def truth(self) -> float:
        if self.settings["resample"] == "once":
            draws = resample(self.population, self.settings, range(1))
            control, treated = self._patients(range(1), draws)[0]
            return float((treated - control).mean())
        effect = self.settings["effect"]
        return float(self.population.facts["true_effect"] if effect is None else effect)

    def trials(self, replicates: range, draws: Draws, treated: Bools) -> Trials:
        (y0, y1), covariates, rows = self._patients(replicates, draws)
        return Trials(
            outcome=np.where(treated, y1, y0),
            treated=treated,
            stratum=self.population.stratum(draws),
            stratum_count=len(self.population.strata.labels),
            covariates=covariates,
            rows=rows,
            moments=self._moments,
        )

    def built_in_estimates(self, trials: Trials) -> dict[str, Estimates]:
        return estimate_batch(trials, self._methods)

    def own_estimates(self, replicates: range, trials: Trials) -> dict[str, Estimates]:
        results = {}
        for own in self.settings["own_estimators"]:
            streams = (stream(self.settings["seed"], Stream.USER_ESTIMATOR, r) for r in replicates)
            seeds = [int(generator.integers(2**32)) for generator in streams]
            function = load_function(own["file"], own["source"], own["function"])
            results[own["name"]] = estimate_each(function, trials, seeds)
        return results

    def _patients(
        self, replicates: range, draws: Draws
    ) -> tuple[tuple[Floats, Floats], Floats, Array]:
        """Both potential outcomes, the table of covariates, and each patient's row in it."""
        own, padding = (
            partial(patient_streams, self.settings, purpose, replicates)
            for purpose in (Stream.COVARIATES, Stream.PADDING)
        )
        (mean0, mean1), covariates, rows = self.population.sample(draws, self._wanted, own, padding)
        outcome = partial(self.population.outcome, draws)
        return (outcome(0, mean0), outcome(1, mean1 + self._shift)), covariates, rows


def _columns(
    simulation: Simulation, replicates: range, trials: Trials, reasons: dict[str, int]
) -> dict[str, Array]:
    """A row for each replicate. A failure is stored as its place in `reasons`."""
    design, strata = Design(**simulation.settings["design"]), simulation.population.strata
    balance = imbalance(design, strata, trials.stratum, trials.treated)
    columns: dict[str, Array] = {f"imbalance:{kind}": values for kind, values in balance.items()}
    results = simulation.built_in_estimates(trials) | simulation.own_estimates(replicates, trials)
    for name, result in results.items():
        codes = [reasons.setdefault(reason, len(reasons)) for reason in result.failure]
        columns[f"estimate:{name}"], columns[f"se:{name}"] = result.estimate, result.se
        columns[f"failure:{name}"] = np.array(codes, dtype=np.int32)
        if name == "ols_gram" and result.diagonal_term is not None:
            columns[f"diagonal_term:{name}"] = result.diagonal_term
    return columns
