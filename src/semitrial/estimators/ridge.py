"""Augmented estimation with leave-one-out ridge predictions."""

import numpy as np

from semitrial.base.arrays import Floats, apply, dot
from semitrial.estimators.strata import Arm, Scatter, Strata
from semitrial.estimators.trials import StratumFit

# Largest first, so that a tie goes to the simplest fit. In an arm of two, all penalties tie.
PENALTIES = 10 ** np.linspace(2, -3, 11)
_TIE = 1e-8


def loo_ridge(strata: Strata) -> StratumFit:
    """t = d = mean(μ1 − μ0 + A(y−μ1)/π − (1−A)(y−μ0)/(1−π)), V = S(y − (1−π)μ1 − π·μ0, 1)."""
    y, pi, treated, control = strata.y, strata.pi[:, None], strata.treated, strata.control
    mu1 = _predictions(strata, treated, strata.scatters[0])
    mu0 = _predictions(strata, control, strata.scatters[1])
    effect = dot(strata.present, mu1 - mu0) / strata.n
    effect += treated.mean(y - mu1) - control.mean(y - mu0)
    return StratumFit(effect, strata.spread(y - (1 - pi) * mu1 - pi * mu0, ddof=1), effect)


def _predictions(strata: Strata, arm: Arm, scatter: Scatter) -> Floats:
    """The arm's ridge prediction for every patient, (C, m); left-one-out for the arm's own.

    One eigendecomposition of the standardised X'X serves every penalty: the left-out residual is
    the residual over one less the hat value.
    """
    x, y, size = strata.x, strata.y, arm.size[:, None, None]
    standardise = (strata.column_scale * np.sqrt(strata.n)[:, None])[:, :, None]
    eigenvalues, directions = np.linalg.eigh(standardise * scatter.within * standardise.mT)
    directions *= standardise
    scores = directions.mT @ x[:, arm.slots].mT  # (C, p, arm's slots)
    scores -= directions.mT @ scatter.mean[:, :, None]
    scores.mT[np.nonzero(arm.member[:, arm.slots] == 0)] = 0

    target = arm.centred(y)[:, arm.slots]
    shrinkage = 1 / (eigenvalues[:, None, :] + size * PENALTIES[:, None])  # (C, penalties, p)
    slopes = shrinkage * apply(scores, target)[:, None, :]
    left_out = target[:, None, :] - slopes @ scores
    left_out /= 1 - 1 / size - shrinkage @ np.square(scores, out=scores)

    error = dot(left_out, left_out)
    best = (error <= (1 + _TIE) * error.min(axis=1, keepdims=True)).argmax(axis=1)
    cells = np.arange(len(x))
    slope = apply(directions, slopes[cells, best])
    mu = apply(x, slope) + (arm.mean(y) - dot(scatter.mean, slope))[:, None]
    mu[:, arm.slots] = y[:, arm.slots] - left_out[cells, best]
    return mu
