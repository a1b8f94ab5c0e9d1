"""Negative binomial models of one trial's counts, for the calibrator."""

import math

import numpy as np
from scipy.stats import nbinom

from semitrial.base.arrays import Floats
from semitrial.estimators.whole_trial.glm import maximise
from semitrial.estimators.whole_trial.grouping import grouping
from semitrial.estimators.whole_trial.rates import NegativeBinomial
from semitrial.estimators.whole_trial.regression import Regression
from semitrial.outcomes.count.model import RatesModel, unevenness
from semitrial.outcomes.count.rates import marginal_dispersion, rate_variance
from semitrial.outcomes.model import (
    EVENTS_PER_COEFFICIENT,
    Calibration,
    Features,
    ModelFit,
    Outcomes,
    StoredModel,
    check_support,
)
from semitrial.words import Message, warning

_LOWEST = 4.0  # A log rate is at most this far below the trial's, even in a level without events.
# A share of the fitted one. Rates can spread widely by chance, and leave too little.
_LEAST_DISPERSION = 0.5
_UNDERDISPERSED = 0.8  # of Poisson's variance


class RatesCalibration(Calibration):
    """It keeps the trial's overall rate, the arms' adjusted ratios, and the counts' variance."""

    # A log-linear fit can carry less of a linear model's gain than the real patients show.
    largest_factor, tolerance = 1.25, 1e-6
    most_cells = 16_000_000

    def __init__(self, outcomes: Outcomes):
        self._count, self._exposure = outcomes.values["count"], outcomes.values["exposure"]
        self._arm, self._treated = outcomes.arm, len(outcomes.arms) - 1
        self._with_event = int(np.count_nonzero(self._count))
        self._marginal = marginal_dispersion(outcomes)
        self._least_fitted = math.inf  # of the dispersions of the models so far

    def check(self, linear: Features) -> list[Message]:
        too_many = max(self._with_event, self._treated + 2)
        check_support(linear.coefficients, too_many, f"{self._with_event} patients with an event")
        rate = np.array(self._count.sum() / self._exposure.sum())
        real, poisson = (rate_variance(rate, a, self._exposure) for a in (self._marginal, 0))
        if (share := float(real / poisson)) < _UNDERDISPERSED:
            return [warning("count.underdispersed", share=share)]
        return []

    def size(self, features: Features, added: int) -> int | None:
        size = 1 + features.expanded(features.values).shape[1] + max(added, self._treated)
        is_affordable = added or size * len(self._count) <= self.most_cells
        is_supported = EVENTS_PER_COEFFICIENT * size < self._with_event
        return size if is_supported and is_affordable else None

    def fit(self, design: Features, smoothing: float | None) -> ModelFit | None:
        count, x = self._count, design.expanded(design.values)
        everyone = grouping(np.zeros((1, len(count)), np.int8), np.array([[len(count)]]))
        linear = Regression(everyone, np.ascontiguousarray(x.T)[None])
        family = NegativeBinomial(count[None], self._exposure[None])
        solution = maximise(everyone, linear.z, family)
        if not solution.settled[0]:
            return None
        unit, slopes = float(family.unit[0]), linear.root[0].T @ solution.slopes[0]
        intercept = (solution.predictors[0] - x @ slopes).mean() - math.log(unit)
        # A log link extrapolates steeply, so the rates are kept to those that the trial has seen.
        limits = math.log(count.mean() / unit) - _LOWEST, math.log(count.max() / unit)

        def predict(values: Floats) -> Floats:
            return np.asarray(np.clip(intercept + design.expanded(values) @ slopes, *limits))

        alpha, mean = float(solution.dispersion[0]), family.fitted(solution.predictors)[0]
        self._least_fitted = min(self._least_fitted, alpha)
        deviance = -2 * nbinom.logpmf(count, 1 / alpha, 1 / (1 + alpha * mean)).sum()
        # With α fitted too, a coefficient of noise gains more than 1 in a small trial.
        size = float(linear.parameters[0])
        return ModelFit(predict, float(deviance), size, len(count) / max(len(count) - size, 1))

    def predictors(self, by_arm: Floats, signal: Floats, linear: Floats) -> Floats:
        rates, predictors = np.exp(linear).mean(axis=1), by_arm + signal
        rates *= self._count.sum() / (rates[self._arm] @ self._exposure)
        return np.asarray(predictors + np.log(rates / np.exp(predictors).mean(axis=1))[:, None])

    def signal_and_noise(self, predictors: Floats) -> tuple[Floats, Floats]:
        model = RatesModel([*predictors], self._dispersion(predictors), self._exposure)
        return model.signal_and_noise([0] * len(predictors))

    def stored(self, predictors: Floats, noise: str) -> StoredModel:
        """Its `noise_sd` is that of the frailty, whose mean is 1."""
        return StoredModel.of(predictors, noise, math.sqrt(self._dispersion(predictors)))

    def _dispersion(self, predictors: Floats) -> float:
        """What the spread of these rates leaves of the trial's marginal dispersion."""
        rates = np.exp(predictors)
        weights = np.bincount(self._arm, self._exposure**2) * rates.mean(axis=1) ** 2
        left = (1 + self._marginal) / np.average(unevenness(rates), weights=weights) - 1
        return max(float(left), _LEAST_DISPERSION * self._least_fitted)
