"""Join small strata for the analysis. The rule sees sizes alone, never arms or outcomes."""

import numpy as np

from semitrial.base.arrays import Ints, count_by_row


def pooled_codes(sizes: Ints, least: int) -> Ints:
    """Each stratum's new code, from the (B, S) sizes: the pool takes its first member's.

    Strata of fewer than `least` patients are joined. If they are still fewer, the smallest other
    stratum joins them, and on a tie the first.
    """
    joined = (sizes > 0) & (sizes < least)
    pool = (sizes * joined).sum(axis=1)
    short = np.flatnonzero((pool > 0) & (pool < least) & (sizes >= least).any(axis=1))
    joined[short, np.where(sizes >= least, sizes, np.inf)[short].argmin(axis=1)] = True
    return np.where(joined, joined.argmax(axis=1)[:, None], np.arange(sizes.shape[1]))


def pooled(stratum: Ints, count: int, least: int | None) -> Ints:
    """The (B, n) patients' strata after pooling, each trial by its own sizes."""
    if least is None:
        return stratum
    return np.take_along_axis(pooled_codes(count_by_row(stratum, count), least), stratum, axis=1)
