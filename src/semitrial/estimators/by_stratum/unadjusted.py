"""The stratified means."""

import numpy as np

from semitrial.base.arrays import Bools, Ints, diagonal_matrices
from semitrial.estimators.by_stratum.strata import Strata, StratumFit, small_strata


def unadjusted(strata: Strata) -> StratumFit:
    """t = d = ȳ_a and V = diag(var(y | a)/π_a)."""
    variance = strata.outcome_variance(ddof=0) / strata.pi
    return StratumFit(strata.outcome_means, diagonal_matrices(variance), strata.outcome_means)


def too_few(sizes: Ints, p: int) -> Bools:
    return np.asarray(small_strata(sizes).any(axis=1))
