"""Simulated times: each patient's hazard is a multiple of their arm's baseline hazard."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.estimators.cox import BRESLOW, PartialLikelihood, fit_cox
from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.model import (
    Draws,
    Features,
    ModelFit,
    OutcomeModel,
    Outcomes,
    SemiparametricCalibration,
)
from semitrial.outcomes.survival.curves import Curves
from semitrial.outcomes.survival.risk_sets import censored_at, timed

# A normal prior with SD 2.5 on each coefficient, as for a binary outcome. It keeps the fit finite
# where a category has no event.
_PENALTY = 0.16
_CALIBRATION_POINTS = 256  # a coarser grid of times, since the calibrator solves on it repeatedly


class CoxCalibration(SemiparametricCalibration):
    most_cells, widest = 25_000_000, 8

    def __init__(self, endpoint: Endpoint, outcomes: Outcomes):
        # What the covariates predict after the horizon is of no use to the analysis.
        self._outcome = censored_at(outcomes.values, endpoint.horizon)
        super().__init__(outcomes, int(self._outcome["event"].sum()), "events")
        self._curves = Curves.of(endpoint, outcomes, _CALIBRATION_POINTS)

    def fit(self, design: Features, smoothing: float | None) -> ModelFit:
        time, event = self._outcome["time"], self._outcome["event"]
        likelihood = PartialLikelihood(time, event, np.zeros(len(time), dtype=int), BRESLOW)
        fit = fit_cox(likelihood, likelihood.arranged(design.expanded(design.values)), _PENALTY)
        return ModelFit(lambda x: design.expanded(x) @ fit.coefficients, fit.deviance, fit.edf)

    def signal_and_noise(self, predictors: Floats) -> tuple[Floats, Floats]:
        return _signal_and_noise(self._curves, [*predictors])


class HazardsModel(OutcomeModel):
    """The predictors are log hazards. Averaged over all patients, they give each arm's curve."""

    def __init__(self, curves: Curves, predictors: Sequence[Floats], source: Curves | None = None):
        self.curves, self.predictors, self._source = curves, predictors, source or curves
        control = curves.mean(0)
        self.means = [control, *(control + curves.effect(a) for a in range(1, len(predictors)))]

    def under(self, effect: float | None, shares: Floats | None) -> Self:
        curves = self._source.under(effect, self._source.shares if shares is None else shares)
        return type(self)(curves, self.predictors, self._source)

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        return {
            "exponential": generator.standard_exponential(len(patient), np.float32),
            "uniform": generator.random(len(patient), np.float32),
        }

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        """The time of the event, which is infinite if it comes after the curve's end."""
        return self._first_above(self._baselines[arm], draws["exponential"] * np.exp(-predictor))

    def observe(self, draws: Draws, potential: Sequence[Array], arm: Ints) -> Array:
        event, censoring = super().observe(draws, potential, arm), np.empty(arm.shape)
        for code, followed in enumerate(self.curves.followed):
            censoring[arm == code] = self._first_above(1 - followed, draws["uniform"][arm == code])
        # An event at the time of censoring is seen, as the Kaplan–Meier curves assume.
        return timed(np.minimum(event, censoring), event <= censoring)

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        return _signal_and_noise(self.curves, self.predictors)

    @cached_property
    def _baselines(self) -> list[Floats]:
        return [*map(baseline, self.predictors, self.curves.survival)]

    def _first_above(self, rising: Floats, values: Floats) -> Floats:
        """The first time at which a rising curve is above each value."""
        steps, starts = np.unique(rising, return_index=True)
        times = np.append(self.curves.times[starts], np.inf)
        return np.asarray(times[np.searchsorted(steps, values, side="right")])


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


def _signal_and_noise(curves: Curves, predictors: Sequence[Floats]) -> tuple[Floats, Floats]:
    means = []
    for arm, predictor in enumerate(predictors):
        levels, place = np.unique(predictor, return_inverse=True)
        survival = np.exp(-np.outer(np.exp(levels), baseline(predictor, curves.survival[arm])))
        means.append((curves.chances(arm, survival) @ curves.pseudo_outcomes[arm])[place])
    noise = [curves.variance(arm) - mean.var() for arm, mean in enumerate(means)]
    return np.array(means), np.array(noise)
