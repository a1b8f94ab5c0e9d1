"""The order in which patients were randomized, as far as the rows show it."""

from collections.abc import Sequence

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.stratification import stratify
from semitrial.trial.factors import MISSING, Factor
from semitrial.trial.patients import Enrolment


def enrolment(
    arm: Factor, compared: Sequence[int], by: Sequence[Factor], kept: Bools, position: Ints
) -> Enrolment:
    """Everyone with an arm and a stratum, in order of `position` in the subject-level file."""
    is_enrolled = np.isin(arm.codes, compared)
    for factor in by:
        is_enrolled &= factor.codes != MISSING
    rows = np.flatnonzero(is_enrolled)
    rows = rows[np.argsort(position[rows], kind="stable")]
    factors = [factor.among(rows) for factor in by]
    stratum, strata = stratify([(each.codes, each.levels) for each in factors], len(rows))
    place, codes = np.zeros(len(kept), dtype=int), np.zeros(len(arm.levels), dtype=np.int8)
    place[rows], codes[compared] = np.arange(len(rows)), np.arange(len(compared))
    others = sorted(set(np.unique(arm.codes).tolist()) - {MISSING, *compared})
    labels = [arm.levels[code] for code in others]
    return Enrolment(codes[arm.codes[rows]], stratum, strata, place[kept], labels)
