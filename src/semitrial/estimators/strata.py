"""Strata of many trials, laid out as arrays of one shape so that their algebra is batched."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from semitrial.arrays import Floats, Ints, dot, sort_by_row
from semitrial.estimators.trials import Trials
from semitrial.estimators.whitening import covariance_root, inverse_root

# Covariate values in one group of strata: enough to hide NumPy's call overhead, few enough to
# stay in cache.
_GROUP_VALUES = 300_000

T = TypeVar("T")


@dataclass(frozen=True)
class Arm:
    slots: slice  # where the arm stands among a stratum's m slots
    member: Floats  # (C, m): 1 for the arm's patients, else 0
    size: Floats  # (C,)

    def mean(self, values: Floats) -> Floats:
        return dot(self.member, values) / self.size

    def centred(self, values: Floats) -> Floats:
        """The arm's values less their mean, and 0 elsewhere."""
        return self.member * (values - self.mean(values)[:, None])

    def variance(self, values: Floats, ddof: int) -> Floats:
        deviations = self.centred(values)
        return dot(deviations, deviations) / (self.size - ddof)


class Whitened(NamedTuple):
    """Z with ZZ' = X Σ⁺ X', stored transposed."""

    zt: Floats  # (C, p, m)
    leverage: Floats  # (C, m): h = diag(ZZ')
    rank: Ints | None  # (C,); not computed for population moments


class Strata:
    """C strata of m slots each: the treated patients, padding, the controls, padding.

    Outcomes and covariates are 0 in the padding. What several estimators need is computed once.
    """

    def __init__(self, trials: Trials, codes: Ints, patients: Ints, sizes: Ints, split: int):
        self._trials, self._codes = trials, codes
        self._rows = trials.rows.ravel()[patients]
        self._shared: dict[Callable[[Strata], Any], Any] = {}
        slot = np.arange(patients.shape[1])
        is_treated = slot < sizes[:, :1]
        is_control = (slot >= split) & (slot < split + sizes[:, 1:])
        self._padding = np.nonzero(~(is_treated | is_control))
        self.treated = Arm(slice(0, split), is_treated.astype(float), sizes[:, 0].astype(float))
        self.control = Arm(slice(split, None), is_control.astype(float), sizes[:, 1].astype(float))
        self.present = self.treated.member + self.control.member
        self.n = self.treated.size + self.control.size
        self.pi = self.treated.size / self.n
        self.y = trials.outcome.ravel()[patients] * self.present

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
    def whitened(self) -> Whitened:
        return self._by_sample(self.x)

    def whitened_uncentred(self) -> Whitened:
        x = self._covariates()
        x[self._padding] = 0
        return self._by_sample(x)

    @cached_property
    def whitened_by_population(self) -> Whitened:
        moments = self._trials.moments
        assert moments is not None
        x = self._covariates()
        x -= moments.mean[self._codes, None, :]
        x[self._padding] = 0
        codes, which = np.unique(self._codes, return_inverse=True)
        return _whiten(x, covariance_root(moments.covariance[codes])[which], None)

    def _covariates(self) -> Floats:
        return np.take(self._trials.covariates, self._rows, axis=0)

    def _by_sample(self, x: Floats) -> Whitened:
        root, rank = inverse_root(x)
        root *= np.sqrt(self.n)[:, None, None]
        return _whiten(x, root, rank)


def _whiten(x: Floats, root: Floats, rank: Ints | None) -> Whitened:
    zt = root @ x.mT
    return Whitened(zt, np.einsum("cpm,cpm->cm", zt, zt), rank)


def arm_codes(trials: Trials) -> Ints:
    """2·stratum for a treated patient and 2·stratum + 1 for a control."""
    return 2 * trials.stratum.astype(np.int32) + ~trials.treated


def group_strata(trials: Trials, sizes: Ints) -> Iterator[tuple[Ints, Strata]]:
    """Yield every stratum that has two patients in each arm, with its row of `sizes`.

    `sizes` is (B·K, 2): treated and controls in each stratum of each trial. A stratum's padding
    depends on its own size alone, so its result is the same in any batch.
    """
    order = sort_by_row(arm_codes(trials), 2 * trials.stratum_count)
    starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
    usable = np.flatnonzero(sizes.min(axis=1) >= 2)
    step = 2 ** np.maximum(3, np.log2(sizes[usable]).astype(int) - 4)
    shapes, which = np.unique(-(-sizes[usable] // step) * step, axis=0, return_inverse=True)
    p = max(trials.covariates.shape[1], 8)
    for index, widths in enumerate(shapes):
        alike = usable[which.ravel() == index]
        values = len(alike) * max(int(widths.sum()), p) * p
        for cells in np.array_split(alike, min(len(alike), -(-values // _GROUP_VALUES))):
            slots = [
                starts[cells, arm, None] + np.minimum(np.arange(width), sizes[cells, arm, None] - 1)
                for arm, width in enumerate(widths)
            ]
            patients = order[np.hstack(slots)]
            codes = cells % trials.stratum_count
            yield cells, Strata(trials, codes, patients, sizes[cells], int(widths[0]))
