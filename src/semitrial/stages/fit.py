"""Build the population: fit it to the trial, or set up a synthetic model."""

from semitrial.base.records import from_data
from semitrial.populations.base import Population
from semitrial.populations.synthetic import build_synthetic
from semitrial.stages.job import Job
from semitrial.stages.settings import FitSettings, SyntheticSettings
from semitrial.trial.patients import Trial, TrialFacts


def run(job: Job) -> None:
    population = _fitted(job) if "prepare" in job.stage.upstream else _synthetic(job)
    job.write([population.columns], lambda: population.facts)


def _fitted(job: Job) -> Population:
    from semitrial.populations.fitting import fit_population

    file, settings = job.upstream("prepare"), job.settings(FitSettings)
    trial = Trial.from_stored(file.read(), from_data(TrialFacts, file.facts))
    return fit_population(trial, settings.terms, settings.noise)


def _synthetic(job: Job) -> Population:
    settings = job.settings(SyntheticSettings)
    return build_synthetic(settings.model, settings.tails, settings.seed)
