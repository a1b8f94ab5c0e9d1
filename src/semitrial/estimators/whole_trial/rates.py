"""Poisson and negative binomial regression with an offset, as families of glm.py.

A count has the mean μ = rate × exposure and the variance μ + αμ², where α is the dispersion.
"""

from copy import copy
from typing import Self

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, count_by_row, dot, reciprocal
from semitrial.estimators.failures import NO_FINITE_RATE, RATES_NOT_SETTLED
from semitrial.estimators.whole_trial.glm import ARRIVED, FAR, Family, Solution, glm
from semitrial.estimators.whole_trial.group import Fit, TrialGroup
from semitrial.estimators.whole_trial.grouping import Grouping

NO_EVENT_LEVEL = "no_event_level"  # a remark, in words/methods.toml
_WIDEST = 100.0  # a log mean is held within this, so that its square stays finite and above 0
_STEEPEST = 3.0  # that the first slopes may move a patient's log rate
_ABSURD = 1000  # An arm's mean count this many times the largest real one has run off to infinity.
# These two are of α times the mean count, which is the share that α adds to Poisson's variance.
_LEAST_EXCESS, _SMALL_EXCESS = 1e-7, 0.01
_SUMMED = 64  # The sums behind the digamma function have an asymptotic form past so many terms.


def poisson(patients: TrialGroup, count: Floats, exposure: Floats) -> Fit:
    return _rates(patients, Poisson(count, exposure))


def negbin(patients: TrialGroup, count: Floats, exposure: Floats) -> Fit:
    fit = _rates(patients, NegativeBinomial(count, exposure))
    return _at_observed_level(patients, fit, count, exposure)


def _at_observed_level(patients: TrialGroup, fit: Fit, count: Floats, exposure: Floats) -> Fit:
    """Keep the arms' ratios, and scale their rates so that they predict the events that were seen.

    Unlike Poisson's, this model's predictions need not add up to the counts. If it has a term's
    shape wrong, they can be several times too high, though their ratios are right.
    """
    expected = apply(patients.members, exposure) * fit.means  # each arm's events
    per_total = reciprocal(expected.sum(axis=1))[:, None]
    rates = fit.means * count.sum(axis=1)[:, None] * per_total
    of_logs = fit.influence * reciprocal(fit.means)[:, :, None]
    of_logs -= (expected * per_total)[:, None, :] @ of_logs
    surplus = count - exposure * apply(patients.members.mT, rates)
    of_level = surplus * reciprocal(count.sum(axis=1))[:, None]
    scale = rates[:, :, None]
    return fit._replace(means=rates, u=scale * of_level[:, None, :], influence=scale * of_logs)


def _rates(patients: TrialGroup, family: "Poisson") -> Fit:
    fit = glm(patients, family)
    # A slope that is endless can send the predictions for another arm's patients up without limit.
    is_absurd = fit.means.max(axis=1) * family.unit > _ABSURD * (1 + family.y.max(axis=1))
    is_endless = fit.failures[NO_FINITE_RATE] | is_absurd
    return fit._replace(failures={**fit.failures, NO_FINITE_RATE: is_endless})


class Poisson(Family):
    """Its fitted value is μ. Predictors are for the mean exposure, so its unit does not matter."""

    separated, not_settled, pure_level = NO_FINITE_RATE, RATES_NOT_SETTLED, NO_EVENT_LEVEL

    def __init__(self, count: Floats, exposure: Floats):
        self.y, self.unit = count, exposure.mean(axis=1)
        self._exposure = exposure / self.unit[:, None]
        self._dispersion = np.zeros((len(count), 1))

    def among(self, trials: Bools | Ints) -> Self:
        part = copy(self)
        vars(part).update({name: values[trials] for name, values in vars(self).items()})
        return part

    def start(self, strata: Grouping, z: Floats) -> tuple[Floats, Floats]:
        """Least-squares slopes over the mean count, held back if steep, and then the strata."""
        events = strata.totals(self.y)

        def levels(expected: Floats) -> Floats:
            rates = events * reciprocal(strata.totals(expected))
            return strata.expand(np.maximum(rates, np.exp(-FAR)))

        surplus = self.y - levels(self._exposure) * self._exposure
        slopes = apply(z, surplus) * reciprocal(self.y.mean(axis=1))[:, None]
        linear = apply(z.mT, slopes)
        kept = _STEEPEST / np.maximum(np.abs(linear).max(axis=1, keepdims=True), _STEEPEST)
        linear *= kept
        return linear + np.log(levels(self.fitted(linear))), kept * slopes

    def fitted(self, predictors: Floats) -> Floats:
        return np.asarray(_exp(predictors) * self._exposure)

    def derivatives(self, fitted: Floats) -> tuple[Floats, Floats]:
        return fitted, self.y - fitted

    def gain(self, new: Floats, old: Floats) -> Floats:
        return np.asarray((self.y * np.log(new / old) - (new - old)).sum(axis=1))

    def means(self, predictors: Floats) -> tuple[Floats, Floats]:
        """The rates, for one unit of exposure."""
        counts = _exp(predictors)
        rates = np.where(counts < ARRIVED, 0, counts) / self.unit[:, None, None]
        return rates, rates

    def residuals(self, solution: Solution) -> tuple[Floats, Floats, Bools]:
        mean = self.fitted(solution.predictors)
        inflation, is_zero = 1 + solution.dispersion[:, None] * mean, mean < ARRIVED
        return (self.y - np.where(is_zero, 0, mean)) / inflation, mean / inflation, is_zero

    def dispersions(self) -> Floats:
        return self._dispersion[:, 0]


class NegativeBinomial(Poisson):
    """The coefficients and α are nearly orthogonal, so they take their Newton steps in turn."""

    def __init__(self, count: Floats, exposure: Floats):
        super().__init__(count, exposure)
        self._mean = np.maximum(count.mean(axis=1), 1 / count.shape[1])
        tally = count_by_row(np.minimum(count, _SUMMED).astype(np.int32), _SUMMED + 1)
        self._above = (count.shape[1] - tally.cumsum(axis=1))[:, :-1]  # patients with y > j

    def start(self, strata: Grouping, z: Floats) -> tuple[Floats, Floats]:
        """α starts from below its moment estimate, the side from which Newton's steps are safe."""
        predictors, slopes = super().start(strata, z)
        mean = self.fitted(predictors)
        moment = ((self.y - mean) ** 2 - self.y).sum(axis=1) / dot(mean, mean)
        self._dispersion[:, 0] = np.clip(moment / 2, _LEAST_EXCESS / self._mean, 1e7)
        return predictors, slopes

    def derivatives(self, fitted: Floats) -> tuple[Floats, Floats]:
        """The observed information, which is always positive, and converges faster."""
        shrink = 1 / (1 + self._dispersion * fitted)
        return fitted * (1 + self._dispersion * self.y) * shrink**2, (self.y - fitted) * shrink

    def gain(self, new: Floats, old: Floats) -> Floats:
        alpha = self._dispersion
        spread = np.log1p(alpha * new) - np.log1p(alpha * old)
        return np.asarray((self.y * np.log(new / old) - (self.y + 1 / alpha) * spread).sum(axis=1))

    def step_dispersion(self, fitted: Floats) -> Floats:
        alpha, size = self._dispersion[:, 0].copy(), 1 / self._dispersion
        first, second = self._digamma_sums(size)
        per_total = 1 / (size + fitted)
        surplus = (fitted - self.y) * per_total
        # The log likelihood's derivatives, in the size 1/α and then in α.
        first += (surplus - np.log1p(fitted * self._dispersion)).sum(axis=1)
        second += dot(fitted * self._dispersion - surplus, per_total)
        score, curvature = -first / alpha**2, (second + 2 * alpha * first) / alpha**4
        step = np.where(curvature < 0, score * reciprocal(-curvature), np.copysign(np.inf, score))
        small, least = _SMALL_EXCESS / self._mean, _LEAST_EXCESS / self._mean
        new = np.clip(alpha + step, np.maximum(alpha / 3 - small, least), 4 * alpha + small)
        self._dispersion[:, 0] = new = np.where(self._above[:, 0] > 0, new, alpha)
        return np.asarray(np.abs(new - alpha) / (alpha + 1 / self._mean))

    def _digamma_sums(self, size: Floats) -> tuple[Floats, Floats]:
        """Σ ψ(y + size) − ψ(size) over the patients, and its derivative, without SciPy.

        Each is a sum over j < y. Past `_SUMMED` terms, the rest is by Euler and Maclaurin.
        """
        terms = 1 / (size + np.arange(_SUMMED))
        first, second = dot(self._above, terms), -dot(self._above, terms**2)
        trial, patient = np.nonzero(self.y > _SUMMED)
        rest, low = self.y[trial, patient] - _SUMMED, size[trial, 0] + _SUMMED - 0.5
        high = low + rest
        first += np.bincount(trial, np.log1p(rest / low) + (high**-2 - low**-2) / 24, len(size))
        second -= np.bincount(trial, rest / (low * high) + (high**-3 - low**-3) / 12, len(size))
        return first, second


def _exp(predictors: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(predictors, -_WIDEST, _WIDEST)))
