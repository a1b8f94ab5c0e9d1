"""Build the population: fit it to the trial, or set up a synthetic model."""

from semitrial.populations.base import Population
from semitrial.populations.synthetic import build_synthetic
from semitrial.stages.job import Job
from semitrial.trial.patients import Trial


def run(job: Job) -> None:
    population: Population
    if "prepare" in job.stage.upstream:
        from semitrial.populations.fitting import fit_population

        file = job.upstream("prepare")
        trial = Trial.from_stored(file.read(), file.facts)
        population = fit_population(trial, job.settings["terms"], job.settings["noise"])
    else:
        population = build_synthetic(**job.settings)
    job.write([population.columns], population.facts)
