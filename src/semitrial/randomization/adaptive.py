"""Biased coins that lean against the imbalance so far: one rule, with different weights."""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design

# Weights such as 0.2 and 0.3 are not exact in binary, so a tie can miss 0 by rounding.
_TIE = 1e-9


def adaptive(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Bools:
    """Treat with the design's probability if Σ weight·D < 0, its complement if > 0, else with ½.

    D holds the treated-minus-control counts that the patient belongs to: overall, in the stratum,
    and in each margin.
    """
    assert design.weights is not None
    assert design.probability is not None
    count, variables = strata.levels.shape
    groups = np.column_stack(
        [np.zeros(count, int), 1 + np.arange(count), 1 + count + strata.margins]
    )
    weights = np.array(
        [design.weights["overall"], design.weights["stratum"]]
        + [design.weights["margins"] / variables] * variables
    )
    weights /= weights.sum()
    width = groups.max() + 1
    imbalance = np.zeros(len(stratum) * width)
    offsets = width * np.arange(len(stratum))[:, None]

    treated = np.empty(stratum.shape, dtype=bool)
    for patient in range(stratum.shape[1]):
        own = groups[stratum[:, patient]] + offsets
        score = imbalance[own] @ weights
        chance = 0.5 - (design.probability - 0.5) * np.sign(score) * (np.abs(score) > _TIE)
        treated[:, patient] = chosen = uniforms[:, 0, patient] < chance
        imbalance[own] += 2.0 * chosen[:, None] - 1
    return treated
