"""One random stream for each purpose and replicate, so no result depends on batches or cores."""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """These numbers fix every study's draws. Add to them; never renumber."""

    POPULATION = 0
    RESAMPLE = 1
    RANDOMIZE = 2
    COVARIATES = 3
    PADDING = 4
    USER_ESTIMATOR = 5


def stream(seed: int, purpose: Stream, replicate: int = 0) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), replicate))
    return np.random.Generator(np.random.PCG64(sequence))


def streams(seed: int, purpose: Stream, replicates: Iterable[int]) -> list[np.random.Generator]:
    return [stream(seed, purpose, index) for index in replicates]


def own_seeds(seed: int, replicates: Iterable[int]) -> list[int]:
    """For the global generators that a user's estimator may draw from."""
    return [int(own.integers(2**32)) for own in streams(seed, Stream.USER_ESTIMATOR, replicates)]


def patient_streams(
    seed: int, purpose: Stream, replicates: Iterable[int], resample: str
) -> list[np.random.Generator]:
    """Under `resample: once`, every replicate has the patients of replicate 0."""
    return streams(seed, purpose, (0 if resample == "once" else index for index in replicates))
