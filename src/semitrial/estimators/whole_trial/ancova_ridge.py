"""ANCOVA with a ridge penalty on the terms, and on nothing else."""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, dot, reciprocal
from semitrial.estimators.penalties import PENALTIES, best_penalty
from semitrial.estimators.whitening import unit_scale
from semitrial.estimators.whole_trial import ancova
from semitrial.estimators.whole_trial.group import FULL_LEVERAGE, Fit, TrialGroup
from semitrial.estimators.whole_trial.regression import Regression


def ancova_ridge(patients: TrialGroup) -> Fit:
    """The covariance gains σ²·(X'W)'(X'W)/(nλ), for the imbalance that shrinkage leaves."""
    columns, treated = patients.columns(), patients.arm_count - 1
    x = columns[:, treated:]
    x -= x[:, :, :1].copy()  # makes a constant column exactly 0
    x -= x.mean(axis=2, keepdims=True)
    x *= unit_scale(dot(x, x) / patients.n)[:, :, None]

    penalty = _penalty(patients, x)
    is_term = np.arange(columns.shape[1]) >= treated
    model = Regression(patients.strata, columns, penalty=penalty[:, None] * is_term)
    fit = ancova.additive_fit(patients, model, df=patients.n - model.leverage.sum(axis=1))
    imbalance = fit.influence @ x.mT
    spread = dot(fit.residuals, fit.residuals) * reciprocal(fit.df) / penalty
    return fit._replace(added_covariance=spread[:, None, None] * (imbalance @ imbalance.mT))


def too_few(sizes: Ints, p: int) -> Bools:
    return ancova.too_few(sizes, 0)


def _penalty(patients: TrialGroup, x: Floats) -> Floats:
    """nλ with the least leave-one-out error. One eigendecomposition serves every λ."""
    free = Regression(patients.strata, patients.members[:, 1:])
    target = patients.y - free.fit(patients.y)[0]
    means = patients.strata.totals(x) * reciprocal(patients.strata.counts)[:, None, :]
    partialled = x - patients.strata.expand(means)
    partialled -= partialled @ free.z.mT @ free.z
    eigenvalues, directions = np.linalg.eigh(partialled @ partialled.mT)
    scores = directions.mT @ partialled  # (C, p, n)

    shrinkage = 1 / (eigenvalues[:, None, :] + patients.n * PENALTIES[:, None])  # (C, λ, p)
    residuals = target[:, None, :] - (shrinkage * apply(scores, target)[:, None, :]) @ scores
    # A patient of leverage 1 cannot be left out. Only the unpenalized columns cause that, so the
    # same patients are counted at every λ.
    is_counted = free.leverage < FULL_LEVERAGE
    rest = np.where(is_counted, 1 - free.leverage, np.inf)[:, None, :]
    residuals /= rest - shrinkage @ np.square(scores, out=scores)
    return np.asarray(patients.n * PENALTIES[best_penalty(dot(residuals, residuals))])
