"""Augmented estimation with leave-one-out ridge predictions."""

import numpy as np

from semitrial.arrays import Floats, apply, dot
from semitrial.estimators.strata import Arm, Strata
from semitrial.estimators.trials import StratumFit

PENALTIES = 10 ** np.linspace(-3, 2, 11)


def loo_ridge(strata: Strata) -> StratumFit:
    """t = d = mean(μ1 − μ0 + A(y−μ1)/π − (1−A)(y−μ0)/(1−π)), V = S(y − (1−π)μ1 − π·μ0, 1)."""
    y, pi, treated, control = strata.y, strata.pi[:, None], strata.treated, strata.control
    sd = np.sqrt(np.einsum("cmp,cmp->cp", strata.x, strata.x) / strata.n[:, None])
    x = strata.x / np.where(sd > 0, sd, 1)[:, None, :]
    mu1, mu0 = _predictions(x, y, treated), _predictions(x, y, control)
    effect = dot(strata.present, mu1 - mu0) / strata.n
    effect += treated.mean(y - mu1) - control.mean(y - mu0)
    return StratumFit(effect, strata.spread(y - (1 - pi) * mu1 - pi * mu0, ddof=1), effect)


def _predictions(x: Floats, y: Floats, arm: Arm) -> Floats:
    """The arm's ridge prediction for every patient, (C, m); left-one-out for the arm's own.

    One eigendecomposition of X'X serves every penalty: the left-out residual is the residual
    over one less the hat value.
    """
    member, size = arm.member[:, arm.slots, None], arm.size[:, None, None]
    centre = member.mT @ x[:, arm.slots] / size
    own = (x[:, arm.slots] - centre) * member
    target = arm.centred(y)[:, arm.slots, None]
    eigenvalues, directions = np.linalg.eigh(own.mT @ own)
    scores = own @ directions
    shrinkage = 1 / (eigenvalues[:, :, None] + size * PENALTIES)  # (C, p, penalties)
    slopes = shrinkage * (scores.mT @ target)
    hat = 1 / size + scores**2 @ shrinkage
    left_out = (target - scores @ slopes) / (1 - hat)  # (C, arm's slots, penalties)

    best = np.einsum("cml,cml->cl", left_out, left_out).argmin(axis=1)
    cells = np.arange(len(x))
    slope = apply(directions, slopes[cells, :, best])
    mu = arm.mean(y)[:, None] + apply(x, slope) - apply(centre, slope)
    mu[:, arm.slots] = y[:, arm.slots] - left_out[cells, :, best]
    return mu
