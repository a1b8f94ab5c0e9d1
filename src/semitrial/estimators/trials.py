"""What the estimators take and give."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints, count_by_row, dot

# A value this small beside the outcomes is rounding error.
ROUNDING = 1e-13


class Moments(NamedTuple):
    """The population's covariate moments in each of S strata."""

    mean: Floats  # (S, p)
    covariance: Floats  # (S, p, p)


@dataclass(frozen=True)
class Trials:
    """B trials of n patients each. A single analysis is a batch of one."""

    outcome: Floats  # (B, n)
    arm: Ints  # (B, n), codes below `arm_count`; 0 is the control
    arm_count: int
    stratum: Ints  # (B, n), codes below `stratum_count`
    stratum_count: int
    # Resampled patients share rows, so covariates are a table and each patient's row in it.
    covariates: Floats  # (rows, p)
    rows: Ints  # (B, n)
    moments: Moments | None = None

    @cached_property
    def cell(self) -> Ints:
        """One code for a patient's stratum and arm."""
        return self.arm_count * self.stratum.astype(np.int32) + self.arm

    @cached_property
    def sizes(self) -> Ints:
        """Patients in each arm of each stratum, (B, S, K)."""
        shape = self.stratum_count, self.arm_count
        return count_by_row(self.cell, shape[0] * shape[1]).reshape(-1, *shape)

    @cached_property
    def rounding(self) -> Floats:
        return np.asarray(
            ROUNDING * np.sqrt(dot(self.outcome, self.outcome) / self.outcome.shape[1])
        )


@dataclass(frozen=True)
class ArmMeans:
    """One estimator on B trials. The numbers of a failed trial mean nothing."""

    means: Floats  # (B, K)
    covariance: Floats  # (B, K, K)
    df: Floats  # (B,); infinite for normal quantiles
    failure: Array  # (B,): the reason, or ""
    failed_stratum: Ints  # (B,): the stratum at fault, or −1
    remark: Array  # (B,): what a reader of the result should know, or ""
    biases: dict[str, Floats] = field(default_factory=dict)  # known terms of it, (B, K) each


def texts(count: int) -> Array:
    return np.full(count, "", dtype=object)
