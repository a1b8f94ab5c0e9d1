"""Biased coins that lean against the imbalance so far: one rule, with different weights."""

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design, pick

# Weights such as 0.2 and 0.3 are not exact in binary, so a tie can miss 0 by rounding.
_TIE = 1e-9


def adaptive(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Ints:
    """The arm with the least Σ weight·count gets the probability; the others share the rest.

    The counts are the arm's patients so far in each group that the new one belongs to: overall,
    in the stratum, and in each margin. Arms that tie for least come first equally often.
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
    width, arms = groups.max() + 1, design.distinct_shares.shape[1]
    counts = np.zeros((arms, len(stratum) * width))
    offsets = width * np.arange(len(stratum))[:, None]
    other = (1 - design.probability) / (arms - 1)

    arm = np.empty(stratum.shape, dtype=np.int8)
    for patient in range(stratum.shape[1]):
        own = groups[stratum[:, patient]] + offsets
        held = np.take(counts, own, axis=1)
        score = (held - held[0]) @ weights  # against the control, which keeps the numbers small
        is_least = score <= score.min(axis=0) + _TIE
        chances = other + is_least * ((design.probability - other) / is_least.sum(axis=0))
        arm[:, patient] = chosen = pick(uniforms[:, 0, patient], chances)
        counts[chosen[:, None], own] += 1
    return arm
