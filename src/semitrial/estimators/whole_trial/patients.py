"""Whole trials, laid out for their regressions, and what a regression gives."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, sort_by_row
from semitrial.estimators.trials import Trials
from semitrial.estimators.whole_trial.regression import Grouping, Regression

# A patient this near to leverage 1 has a residual of 0, whatever their outcome.
FULL_LEVERAGE = 1 - 1e-8


class Fit(NamedTuple):
    """One model in C trials of K arms."""

    predictions: Floats  # (C, K, n): μ_a, with everyone in arm a
    residuals: Floats  # (C, n): e
    influence: Floats  # (C, K, n): w_a, the weight of each residual in θ_a
    leverage: Floats  # (C, n): h
    df: Floats | Ints  # (C,)
    # The trials (C,), or their strata (C, S), that fail for each reason. The first one counts.
    failures: Mapping[str, Bools]
    remarks: Mapping[str, Bools] = MappingProxyType({})
    added_covariance: Floats | float = 0.0


class Patients:
    """C trials, each in order of stratum. What several estimators need is computed once."""

    def __init__(self, trials: Trials, which: slice):
        order = sort_by_row(trials.stratum[which], trials.stratum_count)
        self.sizes = trials.sizes[which]  # (C, S, K)
        self.strata = Grouping(self.sizes.sum(axis=2))
        self.y: Floats = np.take(trials.outcome[which], order).reshape(len(self.sizes), -1)
        self.n, self.arm_count = self.y.shape[1], trials.arm_count
        arm = np.take(trials.arm[which], order).reshape(self.y.shape)
        self.members = (
            (arm == np.arange(self.arm_count)[:, None, None]).astype(float).swapaxes(0, 1)
        )
        self.arm_sizes = self.sizes.sum(axis=1)  # (C, K)
        self._table, self._rows = trials.covariates, np.take(trials.rows[which], order)

    def columns(self) -> Floats:
        """A new array of the treated arms' indicators, then the terms: (C, K − 1 + p, n)."""
        treated, p = self.arm_count - 1, self._table.shape[1]
        columns = np.empty((treated + p, *self.y.shape))
        columns[:treated] = self.members.swapaxes(0, 1)[1:]
        terms = columns[treated:].reshape(p, self.y.size)
        if len(self._table) < self.y.size:
            # "clip" only skips the bounds check, and the buffer that it needs.
            np.take(self._table.T, self._rows, axis=1, out=terms, mode="clip")
        else:
            terms[:] = self._table[self._rows].T
        return columns.swapaxes(0, 1)

    def terms(self) -> Floats:
        return self.columns()[:, self.arm_count - 1 :]

    @cached_property
    def additive(self) -> Regression:
        """On strata, arm and terms."""
        return Regression(self.strata, self.columns())
