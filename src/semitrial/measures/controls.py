"""Bias with most of its Monte Carlo error taken out, by control variates."""

import math

import numpy as np

from semitrial.base.arrays import Bools, Floats
from semitrial.measures.performance import Measure

BIAS_CONTROLLED = "bias_controlled"
_REPLICATES_PER_VARIATE = 10


def control_variates(
    y: Floats, in_arm: Bools, mean: Floats, by_stratum: Floats, overall: float
) -> list[Floats]:
    """Three for one arm of B trials, each with expectation 0 under any scheme.

    `mean` is each patient's true mean in that arm, and the last two are its expectations.
    """
    parts = in_arm * (y - mean), in_arm * (mean - by_stratum), mean - overall
    return [part.mean(axis=1) for part in parts]


def controlled_bias(error: Floats, variates: Floats) -> Measure:
    """The intercept of the errors' regression on the (B, V) variates, with its robust error.

    Withheld without variates; and where a replicate failed, since they have mean 0 only over all.
    """
    count, width = variates.shape
    if not width or count < _REPLICATES_PER_VARIATE * width or np.isnan(error).any():
        return Measure()
    # One that is 0 but for rounding, as without noise, must not be scaled up into a constant.
    spread = variates.std(axis=0)
    varies = spread > 1e-9 * spread.max()
    design = np.column_stack([np.ones(count), variates[:, varies] / spread[varies]])
    inverse = np.linalg.pinv(design.T @ design, rcond=1e-12, hermitian=True)
    slopes = inverse @ (design.T @ error)
    terms = design @ inverse[0] * (error - design @ slopes)
    return Measure(float(slopes[0]), math.sqrt(terms @ terms * count / (count - design.shape[1])))
