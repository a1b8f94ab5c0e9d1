"""Draw each replicate's patients and their noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from semitrial.base.arrays import Array
from semitrial.base.streams import Stream, stream
from semitrial.populations import restore
from semitrial.populations.base import Population
from semitrial.stages.job import Job
from semitrial.store.parquet import StageFile


def run(job: Job) -> None:
    population = load_population(job.upstream("fit"))
    job.write((resample(population, job.settings, group) for group in job.groups()), {})


def load_population(file: StageFile) -> Population:
    return restore(file.read(), file.facts)


def resample(
    population: Population, settings: Mapping[str, Any], replicates: range
) -> dict[str, Array]:
    generators = patient_streams(settings, Stream.RESAMPLE, replicates)
    drawn = [population.draw(generator, settings["n"]) for generator in generators]
    return {name: np.stack([draws[name] for draws in drawn]) for name in drawn[0]}


def patient_streams(
    settings: Mapping[str, Any], purpose: Stream, replicates: range
) -> list[np.random.Generator]:
    """Under `resample: once`, every replicate has the patients of replicate 0."""
    once = settings["resample"] == "once"
    return [stream(settings["seed"], purpose, 0 if once else index) for index in replicates]
