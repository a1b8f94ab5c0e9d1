"""Strata of many trials, laid out as arrays of one shape so that their algebra is batched."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, sort_by_row
from semitrial.estimators.by_stratum.resampled import SourceRows, WhitenedSource, source_rows
from semitrial.estimators.by_stratum.whitened import Whitened, WhitenedPatients
from semitrial.estimators.trials import Trials
from semitrial.estimators.whitening import Root, covariance_root, inverse_root, unit_scale

# Covariate values in one group of strata: enough to hide NumPy's call overhead, few enough to
# stay in cache.
_GROUP_VALUES = 1_000_000

T = TypeVar("T")


class StratumFit(NamedTuple):
    """One estimator on C strata of K arms."""

    means: Floats  # (C, K): t
    covariance: Floats  # (C, K, K): V, scaled by the stratum's size
    centres: Floats  # (C, K): d, whose spread between strata adds to the covariance
    saturated: Bools | bool = False
    biases: Mapping[str, Floats] = MappingProxyType({})  # known terms of it, (C, K) each


class Arm(NamedTuple):
    slots: slice  # where the arm stands among a stratum's m slots
    present: Floats  # (C, its slots): 1 for a patient, and 0 for padding
    size: Floats  # (C,)


class Scatter(NamedTuple):
    """An arm's share of the centred covariates X."""

    mean: Floats  # (C, p)
    gram: Floats  # (C, p, p): about the stratum's mean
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
    """One stratum of C trials, in m slots each: each arm's patients, then its padding.

    Outcomes and covariates are 0 in the padding. What several estimators need is computed once.
    """

    def __init__(self, batch: _Batch, code: int, patients: Ints, sizes: Ints):
        self._batch, self._code, self._patients = batch, code, patients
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

    @cached_property
    def x(self) -> Floats:
        """Covariates centred in the stratum, (C, m, p). A constant column is exactly 0."""
        x = self._covariates()
        mean = self.present[:, None, :] @ x / self.n[:, None, None]
        x -= mean
        # Rounding leaves a constant column near 0, and scaling would blow that up. Padding
        # repeats a patient, so it does not hide such a column.
        cell, column = np.nonzero(np.abs(x[:, 0]) <= 1e-9 * np.abs(mean[:, 0]))
        constant = np.ptp(x[cell, :, column], axis=1) == 0
        x[cell[constant], :, column[constant]] = 0
        x[self._padding] = 0
        return x

    @cached_property
    def scatters(self) -> list[Scatter]:
        return [self._scatter(arm) for arm in self.arms]

    @cached_property
    def gram(self) -> Floats:
        """X'X, (C, p, p)."""
        return sum((arm.gram for arm in self.scatters[1:]), self.scatters[0].gram)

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
        if source := self._batch.sources.get(self._code):
            z = WhitenedSource(source, self._rows, self.present)
            if z.accurate:
                return z
        return self._by_sample(self.x, self.root)

    def whitened_uncentred(self) -> Whitened:
        x = self._covariates()
        x[self._padding] = 0
        return self._by_sample(x, inverse_root(x))

    @cached_property
    def whitened_by_population(self) -> Whitened:
        mean, root = self._batch.population
        x = self._covariates()
        x -= mean[self._code]
        x[self._padding] = 0
        return WhitenedPatients(x, root[self._code])

    @cached_property
    def _rows(self) -> Ints:
        return np.take(self._batch.trials.rows, self._patients)

    @cached_property
    def _padding(self) -> tuple[Ints, ...]:
        return np.nonzero(self.present == 0)

    def _covariates(self) -> Floats:
        return np.take(self._batch.trials.covariates, self._rows, axis=0)

    def _scatter(self, arm: Arm) -> Scatter:
        x = self.x[:, arm.slots]
        total, gram = apply(x.mT, arm.present), x.mT @ x
        mean = total / arm.size[:, None]
        return Scatter(mean, gram, gram - total[:, :, None] * mean[:, None, :])

    def _by_sample(self, x: Floats, root: Root) -> Whitened:
        return WhitenedPatients(x, root.matrix * np.sqrt(self.n)[:, None, None], root.rank)


def small_strata(sizes: Ints, least: int = 2) -> Bools:
    """From (B, S, K) sizes, the strata that have patients, but fewer than `least` in an arm."""
    return np.asarray(sizes.any(axis=2) & (sizes.min(axis=2) < least))


def group_strata(trials: Trials) -> Iterator[tuple[int, Ints, Strata]]:
    """Yield every stratum that has two patients in each arm: its code, its trials, and itself.

    A group holds one stratum of several trials, in order of size so that little of it is padding.
    """
    batch, sizes = _Batch(trials), trials.sizes
    order = sort_by_row(trials.cell, sizes[0].size)
    starts = np.cumsum(sizes).reshape(sizes.shape) - sizes
    p = max(trials.covariates.shape[1], 16)
    for code in range(trials.stratum_count):
        if not len(usable := np.flatnonzero(sizes[:, code].min(axis=1) >= 2)):
            continue
        patients = sizes[usable, code].sum(axis=1)
        groups = -(-np.maximum(patients, p).sum() * p // _GROUP_VALUES)
        for which in np.array_split(usable[np.argsort(patients)], min(len(usable), groups)):
            slots = [
                start[:, None] + np.minimum(np.arange(size.max()), size[:, None] - 1)
                for start, size in zip(starts[which, code].T, sizes[which, code].T, strict=True)
            ]
            yield code, which, Strata(batch, code, order[np.hstack(slots)], sizes[which, code])
