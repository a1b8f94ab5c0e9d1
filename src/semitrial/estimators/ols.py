"""Regression adjustment with separate slopes for each arm and stratum."""

import numpy as np

from semitrial.arrays import Bools, Floats, apply, dot
from semitrial.estimators.strata import Arm, Strata
from semitrial.estimators.trials import StratumFit
from semitrial.estimators.whitening import inverse_root


def ols(strata: Strata) -> StratumFit:
    """Least squares with an intercept in each arm; minimum-norm slopes where an arm lacks rank."""
    b1, saturated1 = _least_squares(strata, strata.treated)
    b0, saturated0 = _least_squares(strata, strata.control)
    return _adjusted(strata, b1, b0)._replace(saturated=saturated1 | saturated0)


def ols_gram(strata: Strata) -> StratumFit:
    """The paper's equation (2): b_a = Z_a'y_a / n_a, which pools the Gram matrix over the arms.

    Its bias is the diagonal term −[(1−π)/n1² · Σ A·h·y − π/n0² · Σ (1−A)·h·y].
    """
    z, pi, treated, control = strata.whitened, strata.pi, strata.treated, strata.control
    b1, b0 = (apply(z.zt, arm.member * strata.y) / arm.size[:, None] for arm in (treated, control))
    hy = z.leverage * strata.y
    diagonal = pi * control.mean(hy) / control.size - (1 - pi) * treated.mean(hy) / treated.size
    return _adjusted(strata, b1, b0)._replace(diagonal_term=diagonal)


def _adjusted(strata: Strata, b1: Floats, b0: Floats) -> StratumFit:
    """t = d = (ȳ1 − z̄1·b1) − (ȳ0 − z̄0·b0) and V = S(y − Z((1−π)b1 + π·b0), 0)."""
    z, pi = strata.whitened.zt.mT, strata.pi[:, None]
    residual1, residual0 = strata.y - apply(z, b1), strata.y - apply(z, b0)
    effect = strata.treated.mean(residual1) - strata.control.mean(residual0)
    return StratumFit(effect, strata.spread((1 - pi) * residual1 + pi * residual0, ddof=0), effect)


def _least_squares(strata: Strata, arm: Arm) -> tuple[Floats, Bools]:
    """The arm's slopes (C, p), and whether they leave no residual degree of freedom."""
    zt, member = strata.whitened.zt[:, :, arm.slots], arm.member[:, arm.slots]
    centred = zt - (dot(zt, member[:, None, :]) / arm.size[:, None])[:, :, None]
    centred *= member[:, None, :]
    # Every singular value of the whole stratum's Z is √n, which sets the scale for the arm's rank.
    root, rank = inverse_root(centred.mT, norm=np.sqrt(strata.n))
    moment = apply(centred, arm.centred(strata.y)[:, arm.slots])
    return apply(root.mT, apply(root, moment)), rank + 1 >= arm.size
