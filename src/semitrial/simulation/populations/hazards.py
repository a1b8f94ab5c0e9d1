"""Times to an event for a trial's patients: each has a multiple of their arm's baseline hazard."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from semitrial.base.arrays import Array, Floats
from semitrial.outcomes.survival.times import timed
from semitrial.simulation.populations.base import Draws
from semitrial.simulation.populations.curves import Curves
from semitrial.simulation.populations.fitted import FittedFacts, FittedPopulation, draw_patients

_STEPS, _WIDEST = 32, 8  # of a log hazard


def levelled(predictors: Floats) -> Floats:
    """Log hazards on a fine grid, so that sums over patients are exact with few terms."""
    centred = predictors - np.median(predictors, axis=-1, keepdims=True)
    return np.asarray(np.clip(np.rint(_STEPS * centred) / _STEPS, -_WIDEST, _WIDEST))


def baseline(predictor: Floats, survival: Floats) -> Floats:
    """The cumulative hazard Λ at each time for which the mean of exp(−Λ·e^η) is `survival`."""
    levels, counts = np.unique(predictor, return_counts=True)
    risks, weights = np.exp(levels), counts / len(predictor)
    targets, place = np.unique(survival, return_inverse=True)
    # That mean's logarithm is convex, so Newton's steps rise to the root from 0.
    hazard, open_ = np.where(targets > 0, 0, np.inf), np.flatnonzero((targets > 0) & (targets < 1))
    while len(open_):
        terms = np.exp(-np.outer(hazard[open_], risks - risks[0]))
        mean = terms @ weights
        excess = np.log(mean) - hazard[open_] * risks[0] - np.log(targets[open_])
        hazard[open_] += excess * mean / (terms @ (weights * risks))
        open_ = open_[excess > 1e-8]
    return np.asarray(np.maximum.accumulate(hazard[place]))


def signal_and_noise(curves: Curves, predictors: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Of the endpoint's number: its (K, patients) means, and each arm's variance about them."""
    means = []
    for arm, predictor in enumerate(predictors):
        levels, place = np.unique(predictor, return_inverse=True)
        own = np.exp(-np.outer(np.exp(levels), baseline(predictor, curves.survival[arm])))
        means.append((curves.chances(arm, own) @ curves.numbers[arm])[place])
    noise = [curves.variance(arm) - own.var() for arm, own in enumerate(means)]
    return np.array(means), np.array(noise)


class HazardsPopulation(FittedPopulation):
    """Its predictors are log hazards. Over all patients, they give each arm its `curves`."""

    def __init__(self, columns: Mapping[str, Array], facts: FittedFacts):
        super().__init__(columns, facts)
        self.source = Curves.of(self.trial)
        self._take(self.source)

    def under(self, effect: float | None, shares: Floats | None) -> Self:
        population = copy(self)
        population._take(
            self.source.under(effect, self.source.shares if shares is None else shares)
        )
        return population

    def _take(self, curves: Curves) -> None:
        self.curves, control = curves, curves.mean(0)
        self.means = [control, *(control + curves.effect(a) for a in range(1, len(self.arms)))]
        vars(self).pop("_baselines", None)

    @cached_property
    def _baselines(self) -> list[Floats]:
        return [*map(baseline, self.predictors, self.curves.survival)]

    def shift(self, arm: int, target: float) -> float:
        """None is needed: `under` has put the effect into the curves."""
        return 0.0

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        return {
            "patient": draw_patients(generator, len(self.trial.arm), n),
            "exponential": generator.standard_exponential(n, np.float32),
            "uniform": generator.random(n, np.float32),
        }

    def outcome(self, draws: Draws, arm: int, predictor: Floats) -> Array:
        reached = draws["exponential"] * np.exp(-predictor)
        event = _first_above(self._baselines[arm], reached)
        lost = _first_above(1 - self.curves.followed[arm], draws["uniform"])
        return timed(self.curves.times[np.minimum(event, lost)], event <= lost)

    def stratum_means(self, arm: int, shift: float) -> Floats | None:
        """A patient's number depends on the rest of their trial, so its mean is not exact."""
        return None

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        return signal_and_noise(self.curves, self.predictors)


def _first_above(rising: Floats, values: Floats) -> Array:
    steps, starts = np.unique(rising, return_index=True)
    return np.append(starts, len(rising))[np.searchsorted(steps, values, side="right")]
