"""How far assignments fall from their allocation."""

import numpy as np

from semitrial.base.arrays import Floats, Ints, count_by_row
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design

KINDS = ("overall", "margin", "stratum")


def imbalance(
    design: Design, strata: Stratification, stratum: Ints, arm: Ints
) -> dict[str, Floats]:
    """The imbalance overall, and its mean over margins and over strata, for each of B trials.

    It is Σ_a |n_a − π_a·n|, which at 1:1 is the gap between the two arms' sizes.
    """
    shares = design.shares(strata.labels)
    cell = shares.shape[1] * stratum.astype(np.int32) + arm
    sizes = count_by_row(cell, shares.size).reshape(-1, *shares.shape)
    excess = (sizes - shares * sizes.sum(axis=2, keepdims=True)).swapaxes(0, 1)  # (S, B, K)
    margins = strata.margins
    marginal = np.zeros((margins.max() + 1, *excess.shape[1:]))
    for variable in margins.T:
        np.add.at(marginal, variable, excess)
    groups = excess.sum(axis=0, keepdims=True), marginal, excess
    return {kind: np.abs(d).sum(axis=2).mean(axis=0) for kind, d in zip(KINDS, groups, strict=True)}
