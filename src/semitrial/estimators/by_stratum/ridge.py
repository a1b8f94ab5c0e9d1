"""Augmented estimation with leave-one-out ridge predictions."""

import numpy as np

from semitrial.base.arrays import Floats, apply, dot
from semitrial.estimators.by_stratum.augmented import augmented
from semitrial.estimators.by_stratum.strata import Arm, Scatter, Strata, StratumFit
from semitrial.estimators.penalties import PENALTIES, best_penalty


def loo_ridge(strata: Strata) -> StratumFit:
    arms = zip(strata.arms, strata.scatters, strata.outcome_means.T, strict=True)
    return augmented(strata, np.stack([_predictions(strata, *arm) for arm in arms], 1), ddof=1)


def _predictions(strata: Strata, arm: Arm, scatter: Scatter, mean: Floats) -> Floats:
    """The arm's ridge prediction for every patient, (C, m), leaving out each of its members.

    One eigendecomposition of the standardised X'X serves every penalty: the left-out residual is
    the residual over one less the hat value.
    """
    x, y, size = strata.x, strata.y, arm.size[:, None, None]
    standardise = (strata.column_scale * np.sqrt(strata.n)[:, None])[:, :, None]
    eigenvalues, directions = np.linalg.eigh(standardise * scatter.within * standardise.mT)
    directions *= standardise
    scores = directions.mT @ x[:, arm.slots].mT  # (C, p, arm's slots)
    scores -= directions.mT @ scatter.mean[:, :, None]
    scores.mT[np.nonzero(arm.present == 0)] = 0

    target = strata.deviations[:, arm.slots]
    shrinkage = 1 / (eigenvalues[:, None, :] + size * PENALTIES[:, None])  # (C, penalties, p)
    slopes = shrinkage * apply(scores, target)[:, None, :]
    # The residual and one less the hat value are both negated, so that they can be formed in place.
    left_out, divisor = slopes @ scores, shrinkage @ np.square(scores, out=scores)
    left_out -= target[:, None, :]
    divisor -= 1 - 1 / size
    left_out /= divisor

    best = best_penalty(dot(left_out, left_out))
    cells = np.arange(len(x))
    slope = apply(directions, slopes[cells, best])
    mu = apply(x, slope) + (mean - dot(scatter.mean, slope))[:, None]
    mu[:, arm.slots] = y[:, arm.slots] - left_out[cells, best]
    return mu
