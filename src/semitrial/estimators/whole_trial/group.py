"""Whole trials, laid out for their regressions, and what a regression gives."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.estimators.trials import Trials
from semitrial.estimators.whole_trial.grouping import grouping, indicators
from semitrial.estimators.whole_trial.regression import Regression

# A patient this near to leverage 1 has a residual of 0, whatever their outcome.
FULL_LEVERAGE = 1 - 1e-8


class Fit(NamedTuple):
    """One model in C trials of K arms."""

    means: Floats  # (C, K): θ_a, the mean prediction μ_a with everyone in arm a
    u: Floats  # (C, K, n): (μ_a − θ_a)/n
    residuals: Floats  # (C, n): e
    influence: Floats  # (C, K, n): w_a, the weight of each residual in θ_a
    leverage: Floats  # (C, n): h
    df: Floats | Ints  # (C,)
    # The trials (C,), or their strata (C, S), that fail for each reason. The first one counts.
    failures: Mapping[str, Bools]
    remarks: Mapping[str, Bools] = MappingProxyType({})
    added_covariance: Floats | float = 0.0
    variances: Floats | None = None  # (C, n): of e, if the model states them


def standardised(predictions: Floats) -> tuple[Floats, Floats]:
    """θ and u, from (C, K, n) predictions, which it overwrites."""
    means = predictions.mean(axis=2)
    predictions -= means[:, :, None]
    predictions *= 1 / predictions.shape[2]
    return means, predictions


class TrialGroup:
    """C trials. What several estimators need is computed once."""

    def __init__(self, trials: Trials, which: slice):
        self.sizes = trials.sizes[which]  # (C, S, K)
        self.arm_sizes = self.sizes.sum(axis=1)  # (C, K)
        self.strata = strata = grouping(trials.stratum[which], self.sizes.sum(axis=2))
        self.y: Floats = strata.arranged(trials.outcome[which])
        self.n, self.arm_count = self.y.shape[1], trials.arm_count
        self.members = indicators(strata.arranged(trials.arm[which]), self.arm_count)  # (C, K, n)
        self._table, self._rows = trials.covariates, strata.arranged(trials.rows[which])

    def columns(self) -> Floats:
        """A new array of the treated arms' indicators, then the terms: (C, K − 1 + p, n)."""
        treated = self.arm_count - 1
        columns = np.empty((treated + self._table.shape[1], *self.y.shape))
        columns[:treated] = self.members.swapaxes(0, 1)[1:]
        if len(self._table) < self.y.size:
            # "clip" only skips the bounds check, and the buffer that it needs.
            np.take(self._table.T, self._rows, axis=1, out=columns[treated:], mode="clip")
        else:  # Taking from the transpose would copy the whole of a large table.
            columns[treated:] = np.moveaxis(self._table[self._rows], 2, 0)
        return columns.swapaxes(0, 1)

    def terms(self) -> Floats:
        return self.columns()[:, self.arm_count - 1 :]

    @cached_property
    def additive(self) -> Regression:
        """The regression on strata, arm and terms, without interactions."""
        return Regression(self.strata, self.columns(), overwrite=True)
