"""Batches of some of each trial's patients: a pair of arms, or those who have an outcome."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.estimators.failures import TINY_ARM
from semitrial.estimators.trials import Trials
from semitrial.outcomes.contrasts import Effects

_FEWEST = 4  # for two patients in each of two arms


class Subset(NamedTuple):
    """The trials of a batch that keep the same number of patients."""

    trials: Ints  # (C,)
    patients: Ints  # (C, m)

    def of(self, whole: Trials) -> Trials:
        at = self.trials[:, None], self.patients
        kept = {name: getattr(whole, name)[at] for name in ("outcome", "arm", "stratum", "rows")}
        return replace(whole, **kept)

    def fill(self, whole: Effects, part: Effects, arms: slice = slice(None)) -> None:
        for field in ("estimate", "se", "df", "failure"):
            getattr(whole, field)[self.trials, arms] = getattr(part, field)
        for term, values in part.biases.items():
            column = whole.biases.setdefault(term, np.full(whole.se.shape, np.nan))
            column[self.trials, arms] = values


def subsets(is_kept: Bools) -> Iterator[Subset]:
    """A batch has one size, so there is a subset for each number of patients that is kept."""
    sizes = is_kept.sum(axis=1)
    for size in np.unique(sizes[sizes >= _FEWEST]):
        trials = np.flatnonzero(sizes == size)
        yield Subset(trials, np.nonzero(is_kept[trials])[1].reshape(-1, size))


def unfilled(trials: Trials) -> Effects:
    """A trial that no subset fills has too few patients."""
    shape = len(trials.arm), trials.arm_count - 1
    estimate, se, df = np.full((3, *shape), np.nan)
    return Effects(estimate, se, df, np.full(shape, TINY_ARM, dtype=object))
