"""Logistic regression on arm, strata and terms, by maximum likelihood, then standardised."""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, apply, dot, reciprocal
from semitrial.estimators.failures import CONFOUNDED, NO_RESIDUAL, NOT_SETTLED, SEPARATED
from semitrial.estimators.whole_trial.group import Fit, TrialGroup, standardised
from semitrial.estimators.whole_trial.grouping import Grouping
from semitrial.estimators.whole_trial.regression import Regression

PURE_LEVEL = "pure_level"  # a remark, in words/methods.toml
_MOST_STEPS = 100
_MOST_HALVINGS = 30
# Newton's method squares its error, so after a step this small in the logit, 1e-12 is left.
_SETTLED_LOGIT = 1e-6
# Where a level has no events, its logit falls by 1 at every step, and only its risk settles.
_SETTLED_RISK = 1e-11
_CERTAIN = 1e-9  # a risk this near to 0 or 1 has arrived
_FAR = 30.0  # the logit at which a stratum with one outcome starts
_DAMPING = 1e-13  # keeps the step defined for the columns that the rank does not need


class _Solution(NamedTuple):
    logits: Floats  # (C, n)
    slopes: Floats  # (C, q)
    last_step: Floats  # (C, q): not near 0 for a slope that runs off to infinity
    settled: Bools  # (C,)
    separated: Bools  # (C,): completely


def logistic(patients: TrialGroup) -> Fit:
    """It works on `ancova`'s whitened columns, so that only separation can make it ill-posed."""
    linear, members, treated = patients.additive, patients.members, patients.arm_count - 1
    z, df = linear.z, patients.n - linear.parameters
    solution = _maximise(patients.strata, z, patients.y)

    shifts = np.eye(treated + 1)[:, 1:] @ linear.root.mT[:, :treated]  # of z, by each arm
    effects = apply(shifts, solution.slopes)
    in_control = solution.logits - apply(members.mT, effects)
    risks = _arrived(_risk(in_control[:, None, :] + effects[:, :, None]))
    slope = risks * (1 - risks) / patients.n
    # mean(s_a·D_a): moving a patient to arm a takes their own arm's shift off z, and adds a's.
    by_column = slope @ z.mT - slope @ members.mT @ shifts + slope.sum(axis=2)[:, :, None] * shifts
    fitted = _risk(solution.logits)
    model = Regression(patients.strata, z, fitted * _risk(-solution.logits))
    influence = model.influence(patients.strata.totals(slope), by_column)

    # An arm with one outcome has a risk of 0 or 1. Otherwise an endless effect leaves it unknown.
    events = apply(members, patients.y)
    is_mixed = (events > 0) & (events < patients.arm_sizes)
    is_endless = np.abs(apply(shifts, solution.last_step)) > 0.01
    separated = solution.separated | (is_endless & is_mixed & is_mixed[:, :1]).any(axis=1)
    residuals = patients.y - _arrived(fitted)
    failures = {
        NO_RESIDUAL: df < 1,
        CONFOUNDED: ~linear.identifies(treated),
        SEPARATED: separated,
        NOT_SETTLED: ~solution.settled,
    }
    remarks = {PURE_LEVEL: (residuals == 0).any(axis=1)}
    means, u = standardised(risks)
    return Fit(means, u, residuals, influence, model.leverage, df, failures, remarks)


def _maximise(strata: Grouping, z: Floats, y: Floats) -> _Solution:
    """Newton's method. Each trial stops by its own steps, so its batch does not matter."""
    logits, slopes = _start(strata, z, y)
    flags = np.zeros((2, len(y)), dtype=bool)
    solution = _Solution(logits.copy(), slopes, np.zeros_like(slopes), *flags)
    going, sign = np.arange(len(y)), 2 * y - 1
    miss = _risk(-sign * logits)  # the fitted chance of the other outcome: |y − μ|
    for _ in range(_MOST_STEPS):
        step, change = _newton_step(strata, z, miss * (1 - miss), sign * miss)
        new = _damp(step, change, logits, sign, miss)
        logits += change
        solution.slopes[going] += step
        is_still = (np.abs(change) < _SETTLED_LOGIT) | (np.abs(new - miss) < _SETTLED_RISK)
        settled, separated = is_still.all(axis=1), new.max(axis=1) < 0.5 - _CERTAIN
        solution.settled[going], solution.separated[going], miss = settled, separated, new
        if (done := settled | separated).any():
            solution.logits[going[done]], solution.last_step[going[done]] = logits[done], step[done]
            if done.all():
                break
            going, sign, logits, miss = (values[~done] for values in (going, sign, logits, miss))
            strata, z = strata.among(~done), z.swapaxes(0, 1).compress(~done, axis=1).swapaxes(0, 1)
    return solution


def _start(strata: Grouping, z: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Each stratum's own logit, and the slopes of discriminant analysis, held back if steep."""
    events = strata.totals(y)
    others = strata.counts - events
    levels = np.log(np.maximum(events, 0.5) / np.maximum(others, 0.5))
    levels = np.where(events == 0, -_FAR, np.where(others == 0, _FAR, levels))
    linear = apply(z, y)
    total = (events * others * reciprocal(strata.counts)).sum(axis=1)
    unexplained = np.maximum(total - dot(linear, linear), total / 2) / y.shape[1]
    slopes = linear * reciprocal(unexplained)[:, None]
    return strata.expand(levels) + apply(z.mT, slopes), slopes


def _newton_step(
    strata: Grouping, z: Floats, weights: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """The change in the slopes (C, q), and in every logit (C, n)."""
    weighted, per_weight = z * weights[:, None, :], reciprocal(strata.totals(weights))
    sums, surplus = strata.totals(weighted), strata.totals(residuals)
    centres = sums * per_weight[:, None, :]
    information = weighted @ z.mT - centres @ sums.mT + _DAMPING * np.eye(z.shape[1])
    score = apply(z, residuals) - apply(centres, surplus)
    step = np.linalg.solve(information, score[:, :, None])[:, :, 0]
    levels = surplus * per_weight - apply(centres.mT, step)
    return step, strata.expand(levels) + apply(z.mT, step)


def _damp(step: Floats, change: Floats, logits: Floats, sign: Floats, miss: Floats) -> Floats:
    """Halve, in place, each step that lowers the likelihood. Returns the new |y − μ|."""
    new = _risk(-sign * (logits + change))
    # Newton's step cannot overshoot unless it moves some logit by more than 1.
    doubtful = np.flatnonzero(np.abs(change).max(axis=1) > 1)
    for _ in range(_MOST_HALVINGS):
        with np.errstate(divide="ignore"):
            gain = np.log((1 - new[doubtful]) / (1 - miss[doubtful])).sum(axis=1)
        if not len(doubtful := doubtful[gain < -_CERTAIN]):
            break
        step[doubtful] /= 2
        change[doubtful] /= 2
        new[doubtful] = _risk(-sign[doubtful] * (logits[doubtful] + change[doubtful]))
    return new


def _risk(logits: Floats) -> Floats:
    """Accurate in the lower tail, and never quite 0, so that every stratum keeps a weight."""
    return np.asarray(1 / (1 + np.exp(np.minimum(-logits, 200))))


def _arrived(risks: Floats) -> Floats:
    return np.where(risks < _CERTAIN, 0, np.where(risks > 1 - _CERTAIN, 1, risks))
