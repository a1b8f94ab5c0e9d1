"""Who misses which visits: a model of leaving and of gaps, fitted to a real trial."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints, reciprocal
from semitrial.estimators.repeated.predicted import staying

# The precisions of normal priors on the log odds: for a visit, and for one SD of the last outcome.
_VISIT_PENALTY, _SLOPE_PENALTY = 0.01, 1.0
_NEWTON_STEPS, _HALVINGS, _FARTHEST = 30, 32, 30.0


@dataclass(frozen=True)
class Leaving:
    """One arm. A patient leaves only after a visit that was seen, so leaving is at random."""

    retention: Floats  # (J,): the share who are seen at each visit or later
    gaps: Floats  # (J,): the share of those who miss that visit
    slopes: Floats  # (J,): the log odds of leaving, for each unit of the outcome before

    @classmethod
    def of(cls, y: Floats) -> "Leaving":
        """From the arm's (patients, J) outcomes."""
        seen = ~np.isnan(y)
        stays, per_seen = staying(seen), reciprocal(seen.sum(axis=0))
        centred = np.where(seen, y - np.nansum(y, axis=0) * per_seen, 0)
        per_sd = reciprocal(np.sqrt((centred**2).sum(axis=0) * per_seen))
        patient, last = np.nonzero(seen[:, :-1])
        slope = _slope(last, (centred * per_sd)[patient, last], ~stays[patient, last + 1])
        gaps = (stays & ~seen).sum(axis=0) * reciprocal(stays.sum(axis=0))
        return cls(stays.mean(axis=0), gaps, np.r_[0, slope * per_sd[:-1]])

    def intercepts(self, centred: Floats) -> Floats:
        """The log odds at each visit that give its retention to patients with these outcomes."""
        intercepts, leavers = [], -np.diff(self.retention, prepend=1)
        at_risk, in_gap = np.ones(len(centred)), np.zeros(len(centred))
        for j, (share, gap) in enumerate(zip(leavers, self.gaps, strict=True)):
            logits = self.slopes[j] * centred[:, j - 1]
            intercepts.append(_intercept(logits, at_risk, share))
            stays = at_risk * (1 - _risk(intercepts[-1] + logits)) + in_gap
            at_risk, in_gap = stays * (1 - gap), stays * gap
        return np.array(intercepts)

    def seen(self, centred: Floats, intercepts: Floats, uniform: Array) -> Bools:
        """Which of the (patients, J) outcomes are observed."""
        seen, stays = np.ones(centred.shape, dtype=bool), np.ones(len(centred), dtype=bool)
        for j, intercept in enumerate(intercepts):
            risk = seen[:, j - 1] * _risk(intercept + self.slopes[j] * centred[:, j - 1])
            stays &= uniform[:, j] >= risk
            seen[:, j] = stays & (uniform[:, j] >= risk + (1 - risk) * self.gaps[j])
        return seen


def leaving_by_arm(
    y: Floats, arm: Ints, dropout: float | None, shares: Floats | None
) -> list[Leaving]:
    """With a `dropout`, every arm's hazard of leaving is multiplied by the factor that gives it.

    If nobody left one of the arms, all arms take the pooled retention. If nobody left at all,
    patients leave evenly over the visits.
    """
    arms = [Leaving.of(y[arm == code]) for code in range(arm.max() + 1)]
    if dropout is None:
        return arms
    weights = np.bincount(arm) / len(arm) if shares is None else shares
    retention = np.array([each.retention for each in arms])
    if (retention[:, -1] == 1).any():
        retention[:] = retention.mean(axis=0)
    if (retention == 1).all():
        retention[:] = 0.5 ** np.arange(1, y.shape[1] + 1)
    power = np.exp(_root(lambda log: dropout - 1 + weights @ retention[:, -1] ** np.exp(log)))
    return [replace(each, retention=own**power) for each, own in zip(arms, retention, strict=True)]


def _slope(visit: Ints, last: Floats, leaves: Bools) -> float:
    """Of a penalised logistic regression on the visit and the last outcome, by Newton's method."""
    x = np.column_stack([visit[:, None] == np.unique(visit), last])
    penalty = np.r_[np.full(x.shape[1] - 1, _VISIT_PENALTY), _SLOPE_PENALTY]
    beta = np.zeros(len(penalty))
    for _ in range(_NEWTON_STEPS):
        risk = _risk(x @ beta)
        information = (x.T * (risk * (1 - risk))) @ x + np.diag(penalty)
        beta += np.linalg.solve(information, x.T @ (leaves - risk) - penalty * beta).clip(-1, 1)
    return float(beta[-1])


def _intercept(logits: Floats, at_risk: Floats, share: float) -> float:
    return _root(lambda intercept: share - np.mean(at_risk * _risk(intercept + logits)))


def _root(falling: Callable[[float], float]) -> float:
    """By bisection, since importing SciPy's solver would cost each job more than this does."""
    low, high = -_FARTHEST, _FARTHEST
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return low


def _risk(logit: Floats) -> Floats:
    return np.asarray((1 + np.tanh(logit / 2)) / 2)
