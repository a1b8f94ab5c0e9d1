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
        in_arm, pi = phi[:, :, arm.slots], strata.pi[:, code, None]
        in_arm[:, code] += (strata.y[:, arm.slots] - in_arm[:, code]) / pi
        mean = apply(in_arm, arm.present) / arm.size[:, None]
        in_arm -= mean[:, :, None]
        in_arm *= arm.present[:, None, :]
        means += pi * mean
        covariance += (pi / (arm.size[:, None] - ddof))[:, :, None] * (in_arm @ in_arm.mT)
    return StratumFit(means, covariance, means)
