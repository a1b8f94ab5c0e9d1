"""The trials that estimators take, the pooling of their strata, and the arm means they give."""

from collections.abc import Callable, Sequence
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


class Across(NamedTuple):
    """The columns that have one coefficient for all visits. The arm is never among them."""

    strata: bool = False
    terms: tuple[int, ...] = ()  # their positions


class Terms(NamedTuple):
    """Resampled patients share rows, so their terms are a table and each patient's row in it."""

    table: Floats  # (rows, p)
    rows: Ints  # (B, n)


@dataclass(frozen=True)
class Trials:
    """B trials of n patients each. A single analysis is a batch of one."""

    outcome: Array  # (B, n): numbers, or records such as the outcomes at all visits
    arm: Ints  # (B, n), codes below `arm_count`; 0 is the control
    arm_count: int
    stratum: Ints  # (B, n), codes below `stratum_count`
    stratum_count: int
    covariates: Floats  # (rows, p)
    rows: Ints  # (B, n): each patient's row of the covariates
    moments: Moments | None = None
    across: Across = field(default_factory=Across)
    predictors: Terms | None = None  # of missing outcomes, in place of the strata and covariates
    # These two are for a user's function that asks for them.
    names: Sequence[str] = ()  # of the covariates' columns
    allocation: Floats | None = None  # (S, K): the design's share of each arm in each stratum
    observed: Array | None = None  # (B, n): the records that `outcome` was reduced from

    def arrays(self, names: Sequence[str]) -> list[Array]:
        """Observed (B, n) arrays, such as `count` and `exposure`."""
        records = self.outcome if self.observed is None else self.observed
        return [records[name] for name in names]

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

    @property
    def df_of_effects(self) -> Floats:
        """It broadcasts to (B, K − 1)."""
        return self.df[:, None]

    @property
    def df_of_means(self) -> Floats:
        """It broadcasts to (B, K)."""
        return self.df[:, None]


class Coefficients(NamedTuple):
    """The T treated arms' coefficients in a model of one trial. A failed one means nothing."""

    estimate: Floats  # (T,)
    covariance: Floats  # (T, T)
    failure: Array  # (T,): the reason, or ""
    remarks: tuple[str, ...] = ()  # what a reader of the result should know


@dataclass(frozen=True)
class Conditional:
    """A model whose coefficients are the effects, among patients alike in strata and terms."""

    fit: Callable[..., Coefficients]
    takes: tuple[str, ...]  # the observed arrays

    def __call__(self, trials: Trials, option: str) -> list[Coefficients]:
        each_trial = trials.arm, trials.stratum, trials.rows, *trials.arrays(self.takes)
        return [
            self.fit(arm, trials.arm_count, stratum, trials.covariates[rows], option, *observed)
            for arm, stratum, rows, *observed in zip(*each_trial, strict=True)
        ]


def texts(count: int) -> Array:
    return np.full(count, "", dtype=object)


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
