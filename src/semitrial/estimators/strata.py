"""Strata of many trials, laid out as arrays of one shape so that their algebra is batched."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from semitrial.base.arrays import Floats, Ints, apply, dot, sort_by_row
from semitrial.estimators.resampled import SourceRows, WhitenedSource, source_rows
from semitrial.estimators.trials import Trials
from semitrial.estimators.whitened import Whitened, WhitenedPatients
from semitrial.estimators.whitening import Root, covariance_root, inverse_root, unit_scale

# Covariate values in one group of strata: enough to hide NumPy's call overhead, few enough to
# stay in cache.
_GROUP_VALUES = 1_000_000

T = TypeVar("T")


@dataclass(frozen=True)
class Arm:
    slots: slice  # where the arm stands among a stratum's m slots
    member: Floats  # (C, m): 1 for the arm's patients, else 0
    size: Floats  # (C,)

    def mean(self, values: Floats) -> Floats:
        return dot(self.member[:, self.slots], values[:, self.slots]) / self.size

    def centred(self, values: Floats) -> Floats:
        """The arm's values less their mean, and 0 elsewhere."""
        deviations = values - self.mean(values)[:, None]
        deviations *= self.member
        return deviations

    def variance(self, values: Floats, ddof: int) -> Floats:
        deviations = values[:, self.slots] - self.mean(values)[:, None]
        deviations *= self.member[:, self.slots]
        return dot(deviations, deviations) / (self.size - ddof)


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
        """Each stratum's mean (K, p) and whitening matrix (K, p, p)."""
        moments = self.trials.moments
        assert moments is not None
        return moments.mean, covariance_root(moments.covariance)


class Strata:
    """One stratum of C trials, in m slots each: the treated, padding, the controls, padding.

    Outcomes and covariates are 0 in the padding. What several estimators need is computed once.
    """

    def __init__(self, batch: _Batch, code: int, patients: Ints, sizes: Ints):
        self._batch, self._code, self._patients = batch, code, patients
        self._shared: dict[Callable[[Strata], Any], Any] = {}
        slot, split = np.arange(patients.shape[1]), int(sizes[:, 0].max())
        is_treated = slot < sizes[:, :1]
        is_control = (slot >= split) & (slot < split + sizes[:, 1:])
        self.treated = Arm(slice(0, split), is_treated.astype(float), sizes[:, 0].astype(float))
        self.control = Arm(slice(split, None), is_control.astype(float), sizes[:, 1].astype(float))
        self.arms = self.treated, self.control
        self.present = self.treated.member + self.control.member
        self.n = self.treated.size + self.control.size
        self.pi = self.treated.size / self.n
        self.y = np.take(batch.trials.outcome, patients) * self.present

    def shared(self, compute: Callable[["Strata"], T]) -> T:
        """`compute(self)`, worked out only for the first estimator that asks."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        result: T = self._shared[compute]
        return result

    def spread(self, values: Floats, ddof: int) -> Floats:
        """S(r, ddof) = var(r | A=1)/π + var(r | A=0)/(1−π)."""
        treated, control = self.treated.variance(values, ddof), self.control.variance(values, ddof)
        return treated / self.pi + control / (1 - self.pi)

    @cached_property
    def mean_difference(self) -> Floats:
        return self.treated.mean(self.y) - self.control.mean(self.y)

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
    def scatters(self) -> tuple[Scatter, Scatter]:
        return self._scatter(self.treated), self._scatter(self.control)

    @cached_property
    def column_scale(self) -> Floats:
        """What brings each column of `x` to unit norm, and 0 for a constant one, (C, p)."""
        treated, control = (np.diagonal(arm.gram, axis1=1, axis2=2) for arm in self.scatters)
        return unit_scale(treated + control)

    @cached_property
    def root(self) -> Root:
        """W such that the columns of `x @ W'` are orthonormal or zero."""
        treated, control = self.scatters
        return inverse_root(self.x, treated.gram + control.gram)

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
        total, gram = apply(x.mT, arm.member[:, arm.slots]), x.mT @ x
        mean = total / arm.size[:, None]
        return Scatter(mean, gram, gram - total[:, :, None] * mean[:, None, :])

    def _by_sample(self, x: Floats, root: Root) -> Whitened:
        return WhitenedPatients(x, root.matrix * np.sqrt(self.n)[:, None, None], root.rank)


def arm_codes(trials: Trials) -> Ints:
    """2·stratum for a treated patient and 2·stratum + 1 for a control."""
    return 2 * trials.stratum.astype(np.int32) + ~trials.treated


def group_strata(trials: Trials, sizes: Ints) -> Iterator[tuple[Ints, Strata]]:
    """Yield every stratum that has two patients in each arm, with its row of `sizes`.

    `sizes` is (B·K, 2): treated and controls in each stratum of each trial. A group holds one
    stratum of several trials, in order of size so that little of it is padding.
    """
    batch, count = _Batch(trials), trials.stratum_count
    order = sort_by_row(arm_codes(trials), 2 * count)
    starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
    p = max(trials.covariates.shape[1], 16)
    for code in range(count):
        usable = code + count * np.flatnonzero(sizes[code::count].min(axis=1) >= 2)
        if not len(usable):
            continue
        patients = sizes[usable].sum(axis=1)
        groups = -(-np.maximum(patients, p).sum() * p // _GROUP_VALUES)
        for cells in np.array_split(usable[np.argsort(patients)], min(len(usable), groups)):
            slots = [
                starts[cells, arm, None] + np.minimum(np.arange(size.max()), size[:, None] - 1)
                for arm, size in enumerate(sizes[cells].T)
            ]
            yield cells, Strata(batch, code, np.take(order, np.hstack(slots)), sizes[cells])
