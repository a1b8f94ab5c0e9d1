"""Estimators that predict each arm's outcomes in a stratum, by least squares or ridge regression.

Slopes are kept on the scale of the centred covariates X: Z·b is X·(W'b) where Z = XW'.
"""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, dot
from semitrial.estimators.by_stratum.strata import Arm, Scatter, Strata, StratumFit, small_strata
from semitrial.estimators.whitening import PENALTIES, best_penalty, cholesky_root, inverse_root


def augmented(strata: Strata, predictions: Floats, ddof: int) -> StratumFit:
    """With φ_a = μ_a + A_a(y − μ_a)/π_a: t = d = mean(φ) and V = Σ_g π_g·cov(φ | arm g).

    `predictions` is μ, (C, K, m). It is overwritten.
    """
    phi = predictions
    means, covariance = np.zeros(phi.shape[:2]), np.zeros((*phi.shape[:2], phi.shape[1]))
    for code, arm in enumerate(strata.arms):
        in_arm, pi = phi[:, :, arm.slots], strata.pi[:, code, None]
        in_arm[:, code] += (strata.y[:, arm.slots] - in_arm[:, code]) / pi
        mean = apply(in_arm, arm.present) / arm.size[:, None]
        in_arm -= mean[:, :, None]
        in_arm *= arm.present[:, None, :]
        means += pi * mean
        covariance += (pi / (arm.size[:, None] - ddof))[:, :, None] * (in_arm @ in_arm.mT)
    return StratumFit(means, covariance, means)


def ols(strata: Strata) -> StratumFit:
    """Least squares with an intercept in each arm; minimum-norm slopes where an arm lacks rank."""
    fits = [_least_squares(strata, *arm) for arm in zip(strata.arms, strata.scatters, strict=True)]
    slopes, saturated = zip(*fits, strict=True)
    fit = augmented(strata, np.stack(slopes, axis=1) @ strata.x.mT, ddof=0)
    return fit._replace(saturated=np.any(saturated, axis=0))


def ols_too_few(sizes: Ints, p: int) -> Bools:
    return np.asarray(small_strata(sizes, least=p + 2).any(axis=1))


def ols_gram(strata: Strata) -> StratumFit:
    """The paper's equation (2): b_a = Z_a'y_a / n_a, which pools the Gram matrix over the arms.

    The bias of arm a's mean is the diagonal term −(1−π_a)/n_a² · Σ A_a·h·y.
    """
    slopes = [_solve(strata, strata.root.matrix, arm, strata.y) for arm in strata.arms]
    predictions = np.stack(slopes, axis=1) / strata.pi[:, :, None] @ strata.x.mT
    diagonal = (
        (strata.pi - 1) * strata.totals(strata.whitened.leverage * strata.y) / strata.sizes**2
    )
    return augmented(strata, predictions, ddof=0)._replace(biases={"diagonal_term": diagonal})


def _least_squares(strata: Strata, arm: Arm, scatter: Scatter) -> tuple[Floats, Bools]:
    """The arm's slopes (C, p), and whether they leave no residual degree of freedom."""
    (root, rank), safe = cholesky_root(scatter.within, strata.column_scale)
    if len(unsafe := np.flatnonzero(~safe)):
        # Rank and norm are judged on Z, so that they do not depend on the covariates' units.
        whiten = strata.root.matrix[unsafe]
        centred = strata.x[unsafe, arm.slots]
        centred -= scatter.mean[unsafe, None]
        centred *= arm.present[unsafe, :, None]
        in_arm = inverse_root(centred @ whiten.mT, rescale=False)
        root[unsafe], rank[unsafe] = in_arm.matrix @ whiten, in_arm.rank
    return _solve(strata, root, arm, strata.deviations), rank + 1 >= arm.size


def _solve(strata: Strata, root: Floats, arm: Arm, y: Floats) -> Floats:
    """W'W · X_a'y_a."""
    moment = apply(strata.x[:, arm.slots].mT, y[:, arm.slots])
    return apply(root.mT, apply(root, moment))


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
