"""Build the population: fit it to the trial, set up a synthetic model, or survey the user's."""

from functools import partial
from typing import Any

from semitrial.base.records import from_data
from semitrial.engine.stages.job import Job
from semitrial.engine.stages.settings import FitSettings, SyntheticSettings
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.fitted import FittedPopulation, observed_population
from semitrial.simulation.populations.own_survey import OwnSettings, survey
from semitrial.simulation.populations.synthetic import build_synthetic
from semitrial.simulation.populations.visits import with_visits
from semitrial.trial.patients import Trial, TrialFacts


def run(job: Job) -> None:
    trial = None
    if "prepare" in job.stage.upstream:
        file = job.upstream("prepare")
        trial = Trial.from_stored(file.read(), from_data(TrialFacts, file.facts))
    if "function" in job.stage.settings:
        population: Population = survey(job.settings(OwnSettings), trial)
    else:
        population = _fitted(job.settings(FitSettings), trial) if trial else _synthetic(job)
    job.write([population.columns], lambda: population.facts)


def _fitted(settings: FitSettings, trial: Trial) -> Population:
    trial, fit = trial.with_endpoint(settings.endpoint), partial(_fit, settings)
    return with_visits(trial, fit) if trial.kind.visits else fit(trial)


def _fit(settings: FitSettings, trial: Trial, **calibration: Any) -> FittedPopulation:
    if settings.kind == "observed":
        return observed_population(trial)
    # Imported here: SciPy and pyGAM are slow to load, and the other populations do without them.
    if settings.kind == "calibrated":
        from semitrial.simulation.populations.calibration import calibrate

        return calibrate(trial, settings.terms, settings.noise, **calibration)
    from semitrial.simulation.populations.per_arm import fit_population

    return fit_population(trial, settings.terms, settings.noise)


def _synthetic(job: Job) -> Population:
    settings = job.settings(SyntheticSettings)
    return build_synthetic(settings.model, settings.tails, settings.seed)
