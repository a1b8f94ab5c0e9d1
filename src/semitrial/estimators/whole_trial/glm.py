"""A generalised linear model on arm, strata and terms, by maximum likelihood, then standardised.

A predictor is a logit or a log rate. logistic.py and rates.py hold the families.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, reciprocal
from semitrial.estimators.failures import CONFOUNDED, NO_RESIDUAL
from semitrial.estimators.whole_trial.group import Fit, TrialGroup, standardised
from semitrial.estimators.whole_trial.grouping import Grouping
from semitrial.estimators.whole_trial.regression import Regression

ARRIVED = 1e-9  # a mean this near to the end of its range is taken to be there
FAR = 30.0  # the size of the predictor at which a stratum without events starts
_MOST_STEPS = 100
_MOST_HALVINGS = 30
# Newton's method squares its error, so after a step this small in the predictor, 1e-12 is left.
_SETTLED_PREDICTOR = 1e-6
# Where a level has no events, its predictor falls by 1 at every step, and only its mean settles.
_SETTLED_MEAN = 1e-11
_DAMPING = 1e-13  # keeps the step defined for the columns that the rank does not need


class Family(ABC):
    """The outcomes of C trials, with their likelihood."""

    # The failures and the remark, as they are worded for this family.
    separated: str
    not_settled: str
    pure_level: str

    y: Floats  # (C, n)
    most = np.inf  # that a mean can be

    @abstractmethod
    def among(self, trials: Bools | Ints) -> Self: ...

    @abstractmethod
    def start(self, strata: Grouping, z: Floats) -> tuple[Floats, Floats]:
        """The first predictors (C, n) and slopes (C, q)."""

    @abstractmethod
    def fitted(self, predictors: Floats) -> Floats:
        """The fitted values, in whatever form the next four methods need them."""

    @abstractmethod
    def derivatives(self, fitted: Floats) -> tuple[Floats, Floats]:
        """Each patient's information and score, for their own predictor."""

    @abstractmethod
    def gain(self, new: Floats, old: Floats) -> Floats:
        """In each trial's log likelihood."""

    def is_separated(self, fitted: Floats) -> Bools:
        """Whether the fit can stop, since it already predicts every outcome."""
        return np.zeros(len(fitted), dtype=bool)

    def step_dispersion(self, fitted: Floats) -> Floats:
        """Improve any further parameter in place. Returns the size of each trial's step."""
        return np.zeros(len(fitted))

    @abstractmethod
    def means(self, predictors: Floats) -> tuple[Floats, Floats]:
        """From (C, K, n) predictors, the means to standardise and their derivatives."""

    @abstractmethod
    def residuals(self, solution: "Solution") -> tuple[Floats, Floats, Bools]:
        """The scores, their variances under the model, and whose mean is at an end."""

    def dispersions(self) -> Floats:
        return np.zeros(len(self.y))


class Solution(NamedTuple):
    predictors: Floats  # (C, n)
    slopes: Floats  # (C, q)
    last_step: Floats  # (C, q): not near 0 for a slope that runs off to infinity
    dispersion: Floats  # (C,)
    settled: Bools  # (C,)
    separated: Bools  # (C,): completely


def glm(patients: TrialGroup, family: Family) -> Fit:
    """It works on `ancova`'s whitened columns, so that only separation can make it ill-posed."""
    linear, members, treated = patients.additive, patients.members, patients.arm_count - 1
    z, df = linear.z, patients.n - linear.parameters
    solution = maximise(patients.strata, z, family)

    shifts = np.eye(treated + 1)[:, 1:] @ linear.root.mT[:, :treated]  # of z, by each arm
    effects = apply(shifts, solution.slopes)
    in_control = solution.predictors - apply(members.mT, effects)
    predictions, slope = family.means(in_control[:, None, :] + effects[:, :, None])
    slope = slope / patients.n
    # mean(s_a·D_a): moving a patient to arm a takes their own arm's shift off z, and adds a's.
    by_column = slope @ z.mT - slope @ members.mT @ shifts + slope.sum(axis=2)[:, :, None] * shifts
    residuals, weights, is_at_end = family.residuals(solution)
    model = Regression(patients.strata, z, weights)
    influence = model.influence(patients.strata.totals(slope), by_column)

    # An arm with no events, or only events, has a known mean. Otherwise an endless effect hides it.
    events = apply(members, family.y)
    is_mixed = (events > 0) & (events / family.most < patients.arm_sizes)
    is_endless = np.abs(apply(shifts, solution.last_step)) > 0.01
    separated = solution.separated | (is_endless & is_mixed & is_mixed[:, :1]).any(axis=1)
    failures = {
        NO_RESIDUAL: df < 1,
        CONFOUNDED: ~linear.identifies(treated),
        family.separated: separated,
        family.not_settled: ~solution.settled,
    }
    remarks = {family.pure_level: np.asarray(is_at_end.any(axis=1))}
    means, u = standardised(predictions)
    return Fit(
        means, u, residuals, influence, model.leverage, df, failures, remarks, variances=weights
    )


def maximise(strata: Grouping, z: Floats, family: Family) -> Solution:
    """Newton's method. Each trial stops by its own steps, so its batch does not matter."""
    predictors, slopes = family.start(strata, z)
    going, flags = np.arange(len(z)), np.zeros((2, len(z)), dtype=bool)
    solution = Solution(predictors.copy(), slopes, np.zeros_like(slopes), np.zeros(len(z)), *flags)
    fitted = family.fitted(predictors)
    for _ in range(_MOST_STEPS):
        step, change = _newton_step(strata, z, *family.derivatives(fitted))
        new = _damp(step, change, predictors, family, fitted)
        predictors += change
        solution.slopes[going] += step
        is_still = (np.abs(change) < _SETTLED_PREDICTOR) | (np.abs(new - fitted) < _SETTLED_MEAN)
        settled = is_still.all(axis=1) & (family.step_dispersion(new) < _SETTLED_PREDICTOR)
        separated, fitted = family.is_separated(new), new
        solution.settled[going], solution.separated[going] = settled, separated
        if (done := settled | separated).any():
            solution.predictors[going[done]] = predictors[done]
            solution.last_step[going[done]] = step[done]
            solution.dispersion[going[done]] = family.dispersions()[done]
            if done.all():
                break
            going, predictors, fitted = going[~done], predictors[~done], fitted[~done]
            strata, family = strata.among(~done), family.among(~done)
            z = z.swapaxes(0, 1).compress(~done, axis=1).swapaxes(0, 1)
    return solution


def _newton_step(
    strata: Grouping, z: Floats, weights: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """The change in the slopes (C, q), and in every predictor (C, n)."""
    weighted, per_weight = z * weights[:, None, :], reciprocal(strata.totals(weights))
    sums, surplus = strata.totals(weighted), strata.totals(residuals)
    centres = sums * per_weight[:, None, :]
    information = weighted @ z.mT - centres @ sums.mT
    # Large counts have large weights, beside which a fixed damping would be lost in rounding.
    damping = _DAMPING * np.maximum(weights.max(axis=1), 1)
    information += damping[:, None, None] * np.eye(z.shape[1])
    score = apply(z, residuals) - apply(centres, surplus)
    step = np.linalg.solve(information, score[:, :, None])[:, :, 0]
    levels = surplus * per_weight - apply(centres.mT, step)
    return step, strata.expand(levels) + apply(z.mT, step)


def _damp(step: Floats, change: Floats, predictors: Floats, family: Family, old: Floats) -> Floats:
    """Halve, in place, each step that lowers the likelihood. Returns the new fitted values."""
    new = family.fitted(predictors + change)
    # Newton's step cannot overshoot unless it moves some predictor by more than 1.
    doubtful = np.flatnonzero(np.abs(change).max(axis=1) > 1)
    for _ in range(_MOST_HALVINGS if len(doubtful) else 0):
        gain = family.among(doubtful).gain(new[doubtful], old[doubtful])
        if not len(doubtful := doubtful[gain < -ARRIVED]):
            break
        step[doubtful] /= 2
        change[doubtful] /= 2
        new[doubtful] = family.among(doubtful).fitted(predictors[doubtful] + change[doubtful])
    return new
