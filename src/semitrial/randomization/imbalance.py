"""How far assignments fall from their allocation."""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, count_by_row
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design

KINDS = ("overall", "margin", "stratum")


def imbalance(
    design: Design, strata: Stratification, stratum: Ints, treated: Bools
) -> dict[str, Floats]:
    """|D| overall, and its mean over margins and over strata, for each of B trials.

    D = 2·Σ(A − π), which at 1:1 is the number treated less the number of controls.
    """
    count = len(strata.labels)
    sizes = count_by_row(2 * stratum.astype(np.int32) + treated, 2 * count).reshape(-1, count, 2)
    within = 2 * (sizes[:, :, 1] - design.allocations(strata.labels) * sizes.sum(axis=2))
    margins = strata.margins
    marginal = np.zeros((margins.max() + 1, len(within)))
    for variable in margins.T:
        np.add.at(marginal, variable, within.T)
    values = np.abs(within.sum(axis=1)), np.abs(marginal).mean(axis=0), np.abs(within).mean(axis=1)
    return dict(zip(KINDS, values, strict=True))
