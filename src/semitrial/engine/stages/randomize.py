"""Assign each replicate's patients to the arms. The column `treated` holds the arm."""

from collections.abc import Iterator

from semitrial.base.arrays import Array, Ints
from semitrial.base.streams import Stream, streams
from semitrial.engine.stages.job import Job
from semitrial.engine.stages.resample import load_population
from semitrial.outcomes.model import Draws
from semitrial.randomization.schemes import assign
from semitrial.simulation.populations.base import Population
from semitrial.simulation.settings import RandomizeSettings


def run(job: Job) -> None:
    settings, population = job.settings(RandomizeSettings), load_population(job.upstream("fit"))
    drawn = job.upstream("resample").trials(settings.n)

    def groups() -> Iterator[dict[str, Array]]:
        for replicates, draws in zip(job.groups(settings.n), drawn, strict=True):
            yield {"treated": randomize(population, settings, replicates, draws)}

    job.write(groups())


def randomize(
    population: Population, settings: RandomizeSettings, replicates: range, draws: Draws
) -> Ints:
    generators = streams(settings.seed, Stream.RANDOMIZE, replicates)
    return assign(settings.design, population.strata, population.stratum(draws), generators)
