"""Predicted outcomes: a pseudo-outcome at the target visit for every randomized patient.

Each arm is treated alone, by a regression at each visit on the predictors and the visits before
it. docs/dropout-methods.md has the formulas, whose letters the code keeps.
"""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, count_by_row, dot, reciprocal
from semitrial.estimators.repeated.failures import NO_PREDICTION
from semitrial.estimators.repeated.model import outcomes_by_visit
from semitrial.estimators.trials import Trials, texts
from semitrial.estimators.whole_trial.group import FULL_LEVERAGE
from semitrial.estimators.whole_trial.grouping import Grouping, grouping
from semitrial.estimators.whole_trial.regression import Regression

# Values in one group's regressions: enough to hide NumPy's call overhead, and no more.
_GROUP_VALUES = 600_000


class Predicted(NamedTuple):
    """The numbers of a failed trial are finite, but mean nothing."""

    values: Floats  # (B, n)
    failure: Array  # (B,): the reason, or ""
    # (B, K, J): the variance of the target outcome that each visit is the first to reveal.
    revealed: Floats


def staying(seen: Bools) -> Bools:
    """Who is seen at each visit or at a later one. Visits are the last axis."""
    return np.asarray(np.logical_or.accumulate(seen[..., ::-1], axis=-1)[..., ::-1])


def predicted_outcomes(trials: Trials) -> Predicted:
    """The predictors are the trials' strata and terms."""
    y = outcomes_by_visit(trials)
    (count, n, visits), arms = y.shape, trials.arm_count
    result = Predicted(np.empty((count, n)), texts(count), np.empty((count, arms, visits)))
    step = max(_GROUP_VALUES // (n * visits * (trials.covariates.shape[1] + visits)), 1)
    for start in range(0, count, step):
        which = np.arange(start, min(start + step, count))[:, None]
        for arm in range(arms):
            # The arm's patients come first. Others fill the rows up to the largest arm's size.
            is_other = trials.arm[which[:, 0]] != arm
            size = max(int((~is_other).sum(axis=1).max()), 1)
            order = np.argsort(is_other, axis=1, kind="stable")[:, :size]
            stratum = trials.stratum[which, order]
            strata = grouping(stratum, count_by_row(stratum, trials.stratum_count))
            order = strata.arranged(order)
            members = trials.arm[which, order] == arm
            terms = trials.covariates[trials.rows[which, order]].mT
            values, revealed, fails = _in_arm(y[which, order].mT, members, strata, terms)
            result.values[np.nonzero(members)[0] + start, order[members]] = values[members]
            result.revealed[which[:, 0], arm] = revealed
            result.failure[which[fails, 0]] = NO_PREDICTION
    return result


def _in_arm(
    y: Floats, members: Bools, strata: Grouping, terms: Floats
) -> tuple[Floats, Floats, Bools]:
    """From (C, J, m) outcomes: the pseudo-outcomes, the revealed variances, and who fails."""
    seen = ~np.isnan(y) & members[:, None]
    stays, target = staying(seen.mT).mT, np.where(seen[:, -1], y[:, -1], 0)
    # From this origin, an arm whose outcomes are all equal is predicted without rounding.
    origin = np.take_along_axis(target, seen[:, -1].argmax(axis=1)[:, None], axis=1)
    history = np.concatenate([terms, np.where(seen, y - origin[:, None], 0)], axis=1)
    p, fits = terms.shape[1], []
    for j in range(y.shape[1]):
        # Only a gap needs filling. What follows drop-out is never used.
        if (is_gap := stays[:, j] & ~seen[:, j]).any():
            filled = _Fit(strata, history[:, : p + j], seen[:, j]).predicted(history[:, p + j])
            history[:, p + j][is_gap] = filled[is_gap]
        fits.append(_Fit(strata, history[:, : p + j], stays[:, j]))

    q, residuals = history[:, -1], list[Floats]()
    for fit in reversed(fits):
        before = fit.predicted(q)
        residuals.insert(0, fit.rows * (q - before))
        q = before
    w, c = members * 1.0, np.zeros(members.shape)
    for fit, e in zip(fits, residuals, strict=True):
        w, h = fit.standing_for(w), fit.regression.leverage
        c += (w - 1) * e / np.sqrt(np.where(h < FULL_LEVERAGE, 1 - h, np.inf))
    c -= (c.sum(axis=1) * reciprocal(members.sum(axis=1)))[:, None]

    df = np.stack([fit.size - fit.regression.parameters for fit in fits], axis=1)
    revealed = np.stack([dot(e, e) for e in residuals], axis=1) * reciprocal(np.maximum(df, 0))
    is_whole = np.asarray((seen[:, -1] == members).all(axis=1))
    values = np.where(is_whole[:, None], target, origin + q + sum(residuals) + c)
    return values, revealed, ~is_whole & (df < 1).any(axis=1)


class _Fit:
    """Least squares among some rows, which predicts for all of them.

    A stratum that has none of those rows is predicted at their average level.
    """

    def __init__(self, strata: Grouping, x: Floats, rows: Bools):
        self.rows, self.size = rows * 1.0, rows.sum(axis=1)
        self._strata, self._shares = strata, self.rows * reciprocal(self.size)[:, None]
        self._x = x - dot(x, self._shares[:, None])[:, :, None]
        self.regression = Regression(strata, self._x, self.rows)

    def predicted(self, y: Floats) -> Floats:
        mean = dot(y, self._shares)[:, None]
        return np.asarray(mean + self.regression.fit(y - mean)[0])

    def standing_for(self, weights: Floats) -> Floats:
        """Weights on the fitted rows, which give the same total of every predictor as these do."""
        by_stratum, by_column = self._strata.totals(weights), dot(self._x, weights[:, None])
        within = self.regression.influence(by_stratum[:, None], by_column[:, None])[:, 0]
        unseen = (by_stratum * (self._strata.totals(self.rows) == 0)).sum(axis=1, keepdims=True)
        return np.asarray(self.rows * within + self._shares * unseen)
