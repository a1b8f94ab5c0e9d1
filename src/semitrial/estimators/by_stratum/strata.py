"""Strata of many trials, laid out as arrays of one shape so that their algebra is batched."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, dot, sort_by_row
from semitrial.estimators.by_stratum.whitened import (
    FEWEST_TRIALS,
    SourceRows,
    Whitened,
    WhitenedPatients,
    WhitenedSource,
    source_rows,
)
from semitrial.estimators.trials import Trials
from semitrial.estimators.whitening import (
    Root,
    covariance_root,
    inverse_root,
    is_safe,
    multiply,
    unit_scale,
)

# Covariate values in one group of strata: enough to hide NumPy's call overhead, few enough to
# stay in cache.
_GROUP_VALUES = 500_000
# Padding a stratum with this many covariate values costs less than giving it a group of its own.
_CHEAP_PADDING = 16_000
# A patient costs at least as much as this many covariates, however few they have.
_FEWEST_COLUMNS = 16
# Up to this squared Mahalanobis distance of the mean from 0, X'X is as well conditioned as it is
# with X centred, within a small factor.
_NEARLY_CENTRED = 2

T = TypeVar("T")


class StratumFit(NamedTuple):
    """One estimator on C strata of K arms."""

    means: Floats  # (C, K): t
    covariance: Floats  # (C, K, K): V, scaled by the stratum's size
    centres: Floats  # (C, K): d, whose spread between strata adds to the covariance
    saturated: Bools | bool = False
    biases: Mapping[str, Floats] = MappingProxyType({})  # known terms of the bias, (C, K) each


class Arm(NamedTuple):
    slots: slice  # where the arm stands among a stratum's m slots
    present: Floats  # (C, its slots): 1 for a patient, and 0 for padding
    size: Floats  # (C,)


class Scatter(NamedTuple):
    """An arm's share of the centred covariates X."""

    mean: Floats  # (C, p)
    within: Floats  # (C, p, p): about the arm's own mean


class _Batch:
    """What all the groups of strata from one batch share, worked out if an estimator asks."""

    def __init__(self, trials: Trials):
        self.trials = trials

    @cached_property
    def sources(self) -> dict[int, SourceRows]:
        return source_rows(self.trials)

    @cached_property
    def population(self) -> tuple[Floats, Floats]:
        """Each stratum's mean (S, p) and whitening matrix (S, p, p)."""
        moments = self.trials.moments
        assert moments is not None
        return moments.mean, covariance_root(moments.covariance)


class Strata:
    """C strata, in m slots each: each arm's patients, then its padding.

    Outcomes and covariates are 0 in the padding. What several estimators need is computed once.
    """

    def __init__(self, batch: _Batch, codes: Ints, patients: Ints, sizes: Ints):
        self._batch, self._codes, self._patients = batch, codes, patients
        self._shared: dict[Callable[[Strata], Any], Any] = {}
        self._widths = sizes.max(axis=0)
        self._starts = np.cumsum(self._widths) - self._widths
        self.sizes = sizes.astype(float)  # (C, K)
        self.n = self.sizes.sum(axis=1)
        self.pi = self.sizes / self.n[:, None]
        ends = np.repeat(self._starts + sizes, self._widths, axis=1)
        self.present = (np.arange(patients.shape[1]) < ends).astype(float)
        spans = map(slice, self._starts, self._starts + self._widths)
        self.arms = [
            Arm(s, self.present[:, s], n) for s, n in zip(spans, self.sizes.T, strict=True)
        ]
        self.y = np.take(batch.trials.outcome, patients) * self.present

    def shared(self, compute: Callable[["Strata"], T]) -> T:
        """`compute(self)`, worked out only for the first estimator that asks."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        result: T = self._shared[compute]
        return result

    def totals(self, values: Floats) -> Floats:
        """Each arm's sum (C, K) of values (C, m) that are 0 in the padding."""
        return np.add.reduceat(values, self._starts, axis=1)

    @cached_property
    def outcome_means(self) -> Floats:
        return np.asarray(self.totals(self.y) / self.sizes)

    @cached_property
    def deviations(self) -> Floats:
        """Outcomes less their arm's mean, (C, m)."""
        return np.asarray(
            (self.y - np.repeat(self.outcome_means, self._widths, axis=1)) * self.present
        )

    def outcome_variance(self, ddof: int) -> Floats:
        return np.asarray(self.totals(self.deviations**2) / (self.sizes - ddof))

    @property
    def x(self) -> Floats:
        """Covariates centred in the stratum, (C, m, p). A constant column is exactly 0."""
        return self._centred[0]

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        """`x`, and the means (C, p) that were taken from it."""
        x = self._covariates()
        mean = self.present[:, None, :] @ x / self.n[:, None, None]
        x -= mean
        # Rounding leaves a constant column near 0, and scaling would blow that up. Padding
        # repeats a patient, so it does not hide such a column.
        cell, column = np.nonzero(np.abs(x[:, 0]) <= 1e-9 * np.abs(mean[:, 0]))
        if len(cell):
            constant = np.ptp(x[cell, :, column], axis=1) == 0
            x[cell[constant], :, column[constant]] = 0
        x[self._padding] = 0
        return x, mean[:, 0]

    @cached_property
    def scatters(self) -> list[Scatter]:
        return [*map(self._scatter, self.arms, self._arm_grams)]

    @cached_property
    def gram(self) -> Floats:
        """X'X, (C, p, p)."""
        return sum(self._arm_grams[1:], self._arm_grams[0])

    @cached_property
    def column_scale(self) -> Floats:
        """What brings each column of `x` to unit norm, and 0 for a constant one, (C, p)."""
        return unit_scale(np.diagonal(self.gram, axis1=1, axis2=2))

    @cached_property
    def root(self) -> Root:
        """W such that the columns of `x @ W'` are orthonormal or zero."""
        return inverse_root(self.x, self.gram)

    @cached_property
    def whitened(self) -> Whitened:
        if source := self._batch.sources.get(self._codes[0]):
            z = WhitenedSource(source, self._rows, self.present)
            if z.accurate:
                return z
        return self._whitened_patients

    def whitened_by(self, root: Floats, rank: Ints | None = None) -> WhitenedPatients:
        """Z = √n·XW'."""
        zt = multiply(root * np.sqrt(self.n)[:, None, None], self.x.mT)
        return WhitenedPatients(zt, self.present, rank)

    def whitened_uncentred(self) -> Whitened:
        if (mean := self._small_whitened_mean()) is not None:
            return self._whitened_patients.uncentred(mean)
        x = self._covariates()
        x[self._padding] = 0
        root, rank = inverse_root(x)
        root *= np.sqrt(self.n)[:, None, None]
        return WhitenedPatients(multiply(root, x.mT), self.present, rank)

    @cached_property
    def whitened_by_population(self) -> Whitened:
        mean, root = (by_stratum[self._codes] for by_stratum in self._batch.population)
        x = self._covariates()
        if mean.any():
            x -= mean[:, None, :]
        return WhitenedPatients(multiply(root, x.mT), self.present)

    @cached_property
    def _whitened_patients(self) -> WhitenedPatients:
        return self.whitened_by(*self.root)

    @cached_property
    def _arm_grams(self) -> list[Floats]:
        return [self.x[:, arm.slots].mT @ self.x[:, arm.slots] for arm in self.arms]

    @cached_property
    def _rows(self) -> Ints:
        return np.take(self._batch.trials.rows, self._patients)

    @cached_property
    def _padding(self) -> tuple[Ints, ...]:
        return np.nonzero(self.present == 0)

    def _small_whitened_mean(self) -> Floats | None:
        """The covariates' mean on the scale of Z, if centring them loses no rank and no digits."""
        x, mean = self._centred
        squares = np.einsum("cmp,cmp->cp", x, x)
        # Most real covariates fail this test of single columns, which needs no factorization.
        if not (self.n[:, None] * mean**2 < _NEARLY_CENTRED * squares).all():
            return None
        root, rank = self.root
        mean = np.sqrt(self.n)[:, None] * apply(root, mean)
        is_regular = (rank == x.shape[2]) & is_safe(root, self.column_scale)
        return mean if (is_regular & (dot(mean, mean) < _NEARLY_CENTRED)).all() else None

    def _covariates(self) -> Floats:
        return np.take(self._batch.trials.covariates, self._rows, axis=0)

    def _scatter(self, arm: Arm, gram: Floats) -> Scatter:
        total = apply(self.x[:, arm.slots].mT, arm.present)
        mean = total / arm.size[:, None]
        between = np.einsum("cj,ck->cjk", total, mean)
        return Scatter(mean, np.subtract(gram, between, out=between))


def small_strata(sizes: Ints, least: int = 2) -> Bools:
    """From (B, S, K) sizes, the strata that have patients, but fewer than `least` in an arm."""
    return np.asarray(sizes.any(axis=2) & (sizes.min(axis=2) < least))


def group_strata(trials: Trials) -> Iterator[tuple[Ints, Ints, Strata]]:
    """Yield groups of strata with at least two patients an arm, after their codes and trials."""
    batch, sizes = _Batch(trials), trials.sizes
    order = sort_by_row(trials.cell, sizes[0].size)
    starts = sizes.cumsum().reshape(sizes.shape) - sizes
    rows, p = trials.covariates.shape
    # Each group reads the tables of shared rows anew, so those are better off with fewer groups.
    most_values = _GROUP_VALUES * (2 if rows < trials.rows.size else 1)
    for which, codes in similar_strata(sizes, p, most_values):
        arm_sizes = sizes[which, codes]
        slots = [
            start[:, None] + np.minimum(np.arange(size.max()), size[:, None] - 1)
            for start, size in zip(starts[which, codes].T, arm_sizes.T, strict=True)
        ]
        yield codes, which, Strata(batch, codes, order[np.concatenate(slots, axis=1)], arm_sizes)


def similar_strata(sizes: Ints, p: int, most_values: int) -> Iterator[tuple[Ints, Ints]]:
    """Group strata of similar size, so that little is padding. Yield each group's trials and codes.

    `sizes` is (B, S, K). A stratum with fewer than two patients in an arm is left out.
    """
    patients, p = sizes.sum(axis=2), max(p, _FEWEST_COLUMNS)
    for which, codes in _compatible(sizes.min(axis=2) >= 2):
        n = patients[which, codes]
        waiting = np.argsort(-n, kind="stable")
        while len(waiting):
            widest = int(n[waiting[0]])
            near = np.count_nonzero(widest - n[waiting] <= max(_CHEAP_PADDING / p, widest / 8))
            parts = -(-near * max(widest, p) * p // most_values)
            count = -(-near // parts)
            yield which[waiting[:count]], codes[waiting[:count]]
            waiting = waiting[count:]


def _compatible(usable: Bools) -> Iterator[tuple[Ints, Ints]]:
    """The strata that may share a group. To share source rows, they must have the same code."""
    if len(usable) < FEWEST_TRIALS:
        which, codes = np.nonzero(usable)
        yield which, codes
    else:
        for code, is_usable in enumerate(usable.T):
            which = np.flatnonzero(is_usable)
            yield which, np.full(len(which), code)
