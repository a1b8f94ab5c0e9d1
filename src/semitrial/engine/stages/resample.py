"""Draw each replicate's patients and their noise."""

from semitrial.engine.stages.job import Job
from semitrial.engine.stages.migration import population_facts
from semitrial.simulation.populations import restore
from semitrial.simulation.populations.base import Population
from semitrial.simulation.settings import ResampleSettings
from semitrial.store.parquet import StageFile


def run(job: Job) -> None:
    settings, population = job.settings(ResampleSettings), load_population(job.upstream("fit"))
    job.write(population.resample(settings, group) for group in job.groups(settings.n))


def load_population(file: StageFile) -> Population:
    columns = file.read()
    return restore(columns, population_facts(columns, file.facts, file.record["format"]))
