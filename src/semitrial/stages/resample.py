"""Draw each replicate's patients and their noise."""

import numpy as np

from semitrial.base.arrays import Array
from semitrial.base.streams import Stream, patient_streams
from semitrial.populations import restore
from semitrial.populations.base import Population
from semitrial.stages import format1
from semitrial.stages.job import Job
from semitrial.stages.settings import ResampleSettings
from semitrial.store.parquet import StageFile


def run(job: Job) -> None:
    settings, population = job.settings(ResampleSettings), load_population(job.upstream("fit"))
    job.write(resample(population, settings, group) for group in job.groups(settings.n))


def load_population(file: StageFile) -> Population:
    columns = file.read()
    is_old = file.record["format"] == 1
    return restore(columns, format1.population_facts(columns, file.facts) if is_old else file.facts)


def resample(
    population: Population, settings: ResampleSettings, replicates: range
) -> dict[str, Array]:
    generators = patient_streams(settings.seed, Stream.RESAMPLE, replicates, settings.resample)
    drawn = [population.draw(generator, settings.n) for generator in generators]
    return {name: np.array([draws[name] for draws in drawn]) for name in drawn[0]}
