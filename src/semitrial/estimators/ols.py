"""Regression adjustment with separate slopes for each arm and stratum.

Slopes are kept on the scale of the centred covariates X: Z·b is X·(W'b) where Z = XW'.
"""

import numpy as np

from semitrial.base.arrays import Bools, Floats, apply, dot
from semitrial.estimators.strata import Arm, Scatter, Strata
from semitrial.estimators.trials import StratumFit
from semitrial.estimators.whitening import cholesky_root, inverse_root


def ols(strata: Strata) -> StratumFit:
    """Least squares with an intercept in each arm; minimum-norm slopes where an arm lacks rank."""
    b1, saturated1 = _least_squares(strata, strata.treated, strata.scatters[0])
    b0, saturated0 = _least_squares(strata, strata.control, strata.scatters[1])
    return _adjusted(strata, b1, b0)._replace(saturated=saturated1 | saturated0)


def ols_gram(strata: Strata) -> StratumFit:
    """The paper's equation (2): b_a = Z_a'y_a / n_a, which pools the Gram matrix over the arms.

    Its bias is the diagonal term −[(1−π)/n1² · Σ A·h·y − π/n0² · Σ (1−A)·h·y].
    """
    pi, treated, control = strata.pi, strata.treated, strata.control
    b1, b0 = (
        _solve(strata, strata.root.matrix, arm, strata.y) * (strata.n / arm.size)[:, None]
        for arm in strata.arms
    )
    hy = strata.whitened.leverage * strata.y
    diagonal = pi * control.mean(hy) / control.size - (1 - pi) * treated.mean(hy) / treated.size
    return _adjusted(strata, b1, b0)._replace(diagonal_term=diagonal)


def _adjusted(strata: Strata, b1: Floats, b0: Floats) -> StratumFit:
    """t = d = (ȳ1 − x̄1·b1) − (ȳ0 − x̄0·b0) and V = S(y − X((1−π)b1 + π·b0), 0)."""
    (treated, control), pi = strata.scatters, strata.pi[:, None]
    effect = strata.mean_difference - dot(treated.mean, b1) + dot(control.mean, b0)
    residual = strata.y - apply(strata.x, (1 - pi) * b1 + pi * b0)
    return StratumFit(effect, strata.spread(residual, ddof=0), effect)


def _least_squares(strata: Strata, arm: Arm, scatter: Scatter) -> tuple[Floats, Bools]:
    """The arm's slopes (C, p), and whether they leave no residual degree of freedom."""
    (root, rank), safe = cholesky_root(scatter.within, strata.column_scale)
    if len(unsafe := np.flatnonzero(~safe)):
        # Rank and norm are judged on Z, so that they do not depend on the covariates' units.
        whiten = strata.root.matrix[unsafe]
        centred = strata.x[unsafe, arm.slots]
        centred -= scatter.mean[unsafe, None]
        centred *= arm.member[unsafe, arm.slots, None]
        in_arm = inverse_root(centred @ whiten.mT, rescale=False)
        root[unsafe], rank[unsafe] = in_arm.matrix @ whiten, in_arm.rank
    return _solve(strata, root, arm, arm.centred(strata.y)), rank + 1 >= arm.size


def _solve(strata: Strata, root: Floats, arm: Arm, y: Floats) -> Floats:
    """W'W · X_a'y_a."""
    moment = apply(strata.x[:, arm.slots].mT, y[:, arm.slots])
    return apply(root.mT, apply(root, moment))
