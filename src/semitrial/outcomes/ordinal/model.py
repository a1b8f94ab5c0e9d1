"""Simulated levels: a patient's predictor plus logistic noise, cut at their arm's cut points."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.outcomes.model import Draws, OutcomeModel
from semitrial.outcomes.ordinal.levels import Distributions, as_records, cumulative
from semitrial.outcomes.ordinal.wins import expit, logit

_REACH, _SPACING = 20.0, 0.25  # of the grid on which each cut point is first bracketed
_NEWTON_STEPS = 5  # From within such a bracket, these reach rounding error.


class LevelsModel(OutcomeModel):
    """Averaged over all patients, each arm has exactly its distribution, so the truth is exact."""

    def __init__(
        self, arms: Distributions, predictors: Sequence[Floats], source: Distributions | None = None
    ):
        self.arms, self.predictors, self._source = arms, predictors, source or arms
        self.means = [0.0, *(float(logit(pair.chance)) for pair in arms.pairs)]

    def under(self, effect: float | None, shares: Floats | None) -> Self:
        arms = self._source if effect is None else self._source.under(effect)
        return type(self)(arms, self.predictors, self._source)

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        return {"logistic": generator.logistic(size=len(patient)).astype(np.float32)}

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        place = np.searchsorted(self._cuts[arm], predictor + draws["logistic"])
        return np.take(self.arms.levels, place)

    def observe(self, draws: Draws, potential: Sequence[Array], arm: Ints) -> Array:
        return as_records(super().observe(draws, potential, arm))

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        means, noise = [], []
        for arm, values in enumerate(self.arms.pseudo_outcomes):
            distinct, place = np.unique(self.predictors[arm], return_inverse=True)
            chances = np.diff(expit(self._cuts[arm] - distinct[:, None]), prepend=0)
            means.append((chances @ values)[place])
            noise.append(self.arms.shares[arm] @ values**2 - (means[-1] ** 2).mean())
        return np.array(means), np.array(noise)

    @cached_property
    def _cuts(self) -> list[Floats]:
        return [*map(cut_points, self.predictors, self.arms.shares)]


def cut_points(predictor: Floats, shares: Floats) -> Floats:
    """For each level, the c at which the mean of expit(c − predictor) is the share up to it."""
    distinct, counts = np.unique(predictor, return_counts=True)
    weights = counts / len(predictor)
    # A level that nobody has repeats its neighbour's cut point exactly, and so is never drawn.
    targets, place = np.unique(cumulative(shares), return_inverse=True)
    grid = np.arange(distinct[0] - _REACH, distinct[-1] + _REACH, _SPACING)
    start = cuts = np.interp(targets, expit(grid[:, None] - distinct) @ weights, grid)
    for _ in range(_NEWTON_STEPS):
        below = expit(cuts[:, None] - distinct)
        step = (targets - below @ weights) / ((below * (1 - below)) @ weights)
        cuts = np.clip(cuts + step, start - _SPACING, start + _SPACING)
    cuts[targets == 0], cuts[targets == 1] = -np.inf, np.inf
    return np.asarray(np.maximum.accumulate(cuts)[place])
