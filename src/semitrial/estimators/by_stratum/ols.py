"""Regression adjustment with separate slopes for each arm and stratum.

Slopes are kept on the scale of the centred covariates X: Z·b is X·(W'b) where Z = XW'.
"""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply
from semitrial.estimators.by_stratum.augmented import augmented
from semitrial.estimators.by_stratum.strata import Arm, Scatter, Strata, StratumFit, small_strata
from semitrial.estimators.whitening import cholesky_root, inverse_root


def ols(strata: Strata) -> StratumFit:
    """Least squares with an intercept in each arm; minimum-norm slopes where an arm lacks rank."""
    fits = [_least_squares(strata, *arm) for arm in zip(strata.arms, strata.scatters, strict=True)]
    slopes, saturated = zip(*fits, strict=True)
    fit = augmented(strata, np.stack(slopes, axis=1) @ strata.x.mT, ddof=0)
    return fit._replace(saturated=np.any(saturated, axis=0))


def too_few(sizes: Ints, p: int) -> Bools:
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
