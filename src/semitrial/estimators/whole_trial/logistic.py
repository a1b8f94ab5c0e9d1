"""Logistic regression, as a family of glm.py."""

from typing import Self

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, dot, reciprocal
from semitrial.estimators.failures import NOT_SETTLED, SEPARATED
from semitrial.estimators.whole_trial.glm import ARRIVED, FAR, Family, Solution, glm
from semitrial.estimators.whole_trial.group import Fit, TrialGroup
from semitrial.estimators.whole_trial.grouping import Grouping

PURE_LEVEL = "pure_level"  # a remark, in words/methods.toml


def logistic(patients: TrialGroup) -> Fit:
    return glm(patients, Bernoulli(patients.y))


class Bernoulli(Family):
    """Its fitted value is the chance of the other outcome, |y − μ|, which is accurate near 0."""

    separated, not_settled, pure_level = SEPARATED, NOT_SETTLED, PURE_LEVEL
    most = 1

    def __init__(self, y: Floats):
        self.y, self._sign = y, 2 * y - 1

    def among(self, trials: Bools | Ints) -> Self:
        return type(self)(self.y[trials])

    def start(self, strata: Grouping, z: Floats) -> tuple[Floats, Floats]:
        """Each stratum's own logit, and the slopes of discriminant analysis, held back if steep."""
        events = strata.totals(self.y)
        others = strata.counts - events
        levels = np.log(np.maximum(events, 0.5) / np.maximum(others, 0.5))
        levels = np.where(events == 0, -FAR, np.where(others == 0, FAR, levels))
        linear = apply(z, self.y)
        total = (events * others * reciprocal(strata.counts)).sum(axis=1)
        unexplained = np.maximum(total - dot(linear, linear), total / 2) / self.y.shape[1]
        slopes = linear * reciprocal(unexplained)[:, None]
        return strata.expand(levels) + apply(z.mT, slopes), slopes

    def fitted(self, predictors: Floats) -> Floats:
        return _risk(-self._sign * predictors)

    def derivatives(self, fitted: Floats) -> tuple[Floats, Floats]:
        return fitted * (1 - fitted), self._sign * fitted

    def gain(self, new: Floats, old: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log((1 - new) / (1 - old)).sum(axis=1))

    def is_separated(self, fitted: Floats) -> Bools:
        return np.asarray(fitted.max(axis=1) < 0.5 - ARRIVED)

    def means(self, predictors: Floats) -> tuple[Floats, Floats]:
        risks = _arrived(_risk(predictors))
        return risks, risks * (1 - risks)

    def residuals(self, solution: Solution) -> tuple[Floats, Floats, Bools]:
        risks = _risk(solution.predictors)
        residuals = self.y - _arrived(risks)
        return residuals, risks * _risk(-solution.predictors), residuals == 0


def _risk(logits: Floats) -> Floats:
    """Accurate in the lower tail, and never quite 0, so that every stratum keeps a weight."""
    return np.asarray(1 / (1 + np.exp(np.minimum(-logits, 200))))


def _arrived(risks: Floats) -> Floats:
    return np.where(risks < ARRIVED, 0, np.where(risks > 1 - ARRIVED, 1, risks))
