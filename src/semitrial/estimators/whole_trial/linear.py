"""The linear models: the arm alone, ANCOVA, ANHECOVA, and ANCOVA with a ridge penalty."""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, dot, reciprocal
from semitrial.estimators.failures import CONFOUNDED, EMPTY_CELL, NO_RESIDUAL, SATURATED
from semitrial.estimators.whitening import PENALTIES, best_penalty, unit_scale
from semitrial.estimators.whole_trial.group import FULL_LEVERAGE, Fit, TrialGroup, standardised
from semitrial.estimators.whole_trial.grouping import grouping
from semitrial.estimators.whole_trial.regression import Regression


def crude(patients: TrialGroup) -> Fit:
    """The regression on the arm alone, with no strata or covariates."""
    everyone = grouping(
        np.zeros(patients.y.shape, np.int8), np.full((len(patients.y), 1), patients.n)
    )
    return additive_fit(patients, Regression(everyone, patients.members[:, 1:]))


def ancova(patients: TrialGroup) -> Fit:
    return additive_fit(patients, patients.additive)


def additive_fit(patients: TrialGroup, model: Regression, df: Floats | None = None) -> Fit:
    """`model`'s first columns are the treated arms' indicators."""
    treated = patients.arm_count - 1
    fitted, slopes = model.fit(patients.y)
    effects = slopes[:, :treated] @ np.eye(patients.arm_count)[1:]  # 0 for the control
    # The arms' predictions differ by constants, so they share one u.
    control, u = standardised(fitted[:, None, :] - effects[:, None, :] @ patients.members)
    # mean(D) gives everyone the weight 1/n. mean(D_a) differs from it in the arms' columns alone.
    moved = np.eye(patients.arm_count)[:, 1:] - patients.arm_sizes[:, None, 1:] / patients.n
    influence = moved @ model.root.mT[:, :treated] @ model.z
    influence += 1 / patients.n
    residual_df = patients.n - model.parameters if df is None else df
    return Fit(
        means=control + effects,
        u=np.broadcast_to(u, influence.shape),
        residuals=patients.y - fitted,
        influence=influence,
        leverage=model.leverage,
        df=residual_df,
        failures={NO_RESIDUAL: residual_df < 1e-8, CONFOUNDED: ~model.identifies(treated)},
    )


def crude_too_few(sizes: Ints, p: int) -> Bools:
    return np.asarray(sizes.sum(axis=1).min(axis=1) < 2)


def ancova_too_few(sizes: Ints, p: int) -> Bools:
    parameters = sizes.any(axis=2).sum(axis=1) + sizes.shape[2] - 1 + p
    return np.asarray(crude_too_few(sizes, p) | (sizes.sum(axis=(1, 2)) <= parameters))


def anhecova(patients: TrialGroup) -> Fit:
    """Where an arm lacks rank, its slopes on the whitened terms are minimum-norm."""
    z = Regression(patients.strata, patients.terms(), overwrite=True).z
    shares, z_mean = patients.strata.counts[:, None, :] / patients.n, np.zeros_like(z[:, :, :1].mT)
    predictions, influence = np.empty((2, *patients.members.shape))
    leverage, df = np.zeros(patients.y.shape), patients.arm_sizes.copy()
    for arm in range(patients.arm_count):
        member = patients.members[:, arm]
        model = Regression(patients.strata, z, member, rescale=False)
        predictions[:, arm] = model.fit(patients.y)[0]
        influence[:, arm] = member * model.influence(shares, z_mean)[:, 0]
        leverage += model.leverage
        df[:, arm] -= model.parameters
        del model  # This frees two copies of the terms before the next arm is fitted.
    residuals = patients.y - (patients.members * predictions).sum(axis=1)
    failures = {EMPTY_CELL: empty_cells(patients.sizes), SATURATED: df.min(axis=1) < 1}
    return Fit(*standardised(predictions), residuals, influence, leverage, df.sum(axis=1), failures)


def empty_cells(sizes: Ints) -> Bools:
    """From (C, S, K) sizes, the strata that have patients, but not in every arm."""
    return np.asarray(sizes.any(axis=2) & ~sizes.all(axis=2))


def anhecova_too_few(sizes: Ints, p: int) -> Bools:
    parameters = sizes.any(axis=2).sum(axis=1) + p
    return np.asarray(
        empty_cells(sizes).any(axis=1) | (sizes.sum(axis=1).min(axis=1) <= parameters)
    )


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
    fit = additive_fit(patients, model, df=patients.n - model.leverage.sum(axis=1))
    imbalance = fit.influence @ x.mT
    spread = dot(fit.residuals, fit.residuals) * reciprocal(fit.df) / penalty
    return fit._replace(added_covariance=spread[:, None, None] * (imbalance @ imbalance.mT))


def ridge_too_few(sizes: Ints, p: int) -> Bools:
    return ancova_too_few(sizes, 0)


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
