"""Assign each replicate's patients to the arms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Bools
from semitrial.base.streams import Stream, stream
from semitrial.populations.base import Draws, Population
from semitrial.randomization.design import Design
from semitrial.randomization.schemes import assign
from semitrial.stages.job import Job
from semitrial.stages.resample import load_population


def run(job: Job) -> None:
    population = load_population(job.upstream("fit"))
    drawn = job.upstream("resample").trials(job.settings["n"])

    def groups() -> Iterator[dict[str, Array]]:
        for replicates, draws in zip(job.groups(), drawn, strict=True):
            yield {"treated": randomize(population, job.settings, replicates, draws).view(np.int8)}

    job.write(groups(), {})


def randomize(
    population: Population, settings: Mapping[str, Any], replicates: range, draws: Draws
) -> Bools:
    streams = [stream(settings["seed"], Stream.RANDOMIZE, index) for index in replicates]
    design = Design(**settings["design"])
    return assign(design, population.strata, population.stratum(draws), streams)
