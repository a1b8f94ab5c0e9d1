"""What the estimators take and give."""

from dataclasses import dataclass
from typing import NamedTuple

from semitrial.base.arrays import Array, Bools, Floats, Ints

SMALL_ARM = "an arm has fewer than two patients in a stratum"
SATURATED = "the regression has no residual degree of freedom in an arm"
NOT_POSITIVE = "the variance estimate is not positive"


class Moments(NamedTuple):
    """The population's covariate moments in each of K strata."""

    mean: Floats  # (K, p)
    covariance: Floats  # (K, p, p)


@dataclass(frozen=True)
class Trials:
    """B trials of n patients each. A single analysis is a batch of one."""

    outcome: Floats  # (B, n)
    treated: Bools  # (B, n)
    stratum: Ints  # (B, n), codes below `stratum_count`
    stratum_count: int
    # Resampled patients share rows, so covariates are a table and each patient's row in it.
    covariates: Floats  # (rows, p)
    rows: Ints  # (B, n)
    moments: Moments | None = None


class StratumFit(NamedTuple):
    """One estimator on C strata; each field has shape (C,)."""

    effect: Floats  # t
    variance: Floats  # V, scaled by the stratum's size
    contrast: Floats  # d, whose spread between strata adds to the variance
    saturated: Bools | bool = False
    diagonal_term: Floats | float = 0.0  # a known bias term, where the estimator has one


@dataclass
class Estimates:
    """One estimator on B trials; each array has shape (B,). A failed trial has NaN values."""

    estimate: Floats
    se: Floats
    failure: Array  # the reason, or ""
    failed_stratum: Ints | None = None
    diagonal_term: Floats | None = None
