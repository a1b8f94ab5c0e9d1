"""Arm means from predictions, corrected by each arm's own residuals."""

import numpy as np

from semitrial.base.arrays import Floats, apply
from semitrial.estimators.by_stratum.strata import Strata, StratumFit


def augmented(strata: Strata, predictions: Floats, ddof: int) -> StratumFit:
    """With φ_a = μ_a + A_a(y − μ_a)/π_a: t = d = mean(φ) and V = Σ_g π_g·cov(φ | arm g).

    `predictions` is μ, (C, K, m). It is overwritten.
    """
    phi = predictions
    means, covariance = np.zeros(phi.shape[:2]), np.zeros((*phi.shape[:2], phi.shape[1]))
    for code, arm in enumerate(strata.arms):
        own, pi = phi[:, :, arm.slots], strata.pi[:, code, None]
        own[:, code] += (strata.y[:, arm.slots] - own[:, code]) / pi
        mean = apply(own, arm.present) / arm.size[:, None]
        own -= mean[:, :, None]
        own *= arm.present[:, None, :]
        means += pi * mean
        covariance += (pi / (arm.size[:, None] - ddof))[:, :, None] * (own @ own.mT)
    return StratumFit(means, covariance, means)
