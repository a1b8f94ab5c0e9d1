"""Weight the strata's results by their sizes. The stratified means are the simplest case."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, add_to_rows, diagonal_matrices
from semitrial.estimators.by_stratum.strata import Strata, StratumFit, group_strata, small_strata
from semitrial.estimators.failures import SATURATED, SMALL_ARM
from semitrial.estimators.trials import ArmMeans, Trials, texts


def unadjusted(strata: Strata) -> StratumFit:
    """t = d = ȳ_a and V = diag(var(y | a)/π_a)."""
    variance = strata.outcome_variance(ddof=0) / strata.pi
    return StratumFit(strata.outcome_means, diagonal_matrices(variance), strata.outcome_means)


def too_few(sizes: Ints, p: int) -> Bools:
    return np.asarray(small_strata(sizes).any(axis=1))


class ByStratum(NamedTuple):
    fit: Callable[[Strata], StratumFit]


def estimate_by_stratum(trials: Trials, methods: Mapping[str, ByStratum]) -> dict[str, ArmMeans]:
    sums = {name: _Sums(trials) for name in methods}
    for codes, which, strata in group_strata(trials):
        for name, method in methods.items():
            sums[name].add(codes, which, method.fit(strata))
    return {name: total.result() for name, total in sums.items()}


class _Sums:
    """θ = Σ w·t and C = (Σ w·V + Σ w·(d − d̄)(d − d̄)') / N, with w the strata's shares."""

    def __init__(self, trials: Trials):
        self._sizes, self._patients = trials.sizes, trials.outcome.shape[1]
        count, strata, arms = self._sizes.shape
        self._share = self._sizes.sum(axis=2) / self._patients
        self._means, self._within = np.zeros((count, arms)), np.zeros((count, arms, arms))
        self._centres = np.zeros(self._sizes.shape)
        self._saturated = np.zeros((count, strata), dtype=bool)
        self._biases: dict[str, Floats] = defaultdict(lambda: np.zeros((count, arms)))

    def add(self, codes: Ints, which: Ints, fit: StratumFit) -> None:
        share = self._share[which, codes, None]
        add_to_rows(self._means, which, share * fit.means)
        add_to_rows(self._within, which, share[:, :, None] * fit.covariance)
        self._centres[which, codes] = fit.centres
        self._saturated[which, codes] = fit.saturated
        for name, values in fit.biases.items():
            add_to_rows(self._biases[name], which, share * values)

    def result(self) -> ArmMeans:
        count, share = len(self._share), self._share[:, :, None]
        apart = self._centres - share.mT @ self._centres
        covariance = (self._within + apart.mT @ (share * apart)) / self._patients
        failure, stratum = texts(count), np.full(count, -1)
        # The more basic cause comes last, so that it is the one reported.
        for reason, where in ((SATURATED, self._saturated), (SMALL_ARM, small_strata(self._sizes))):
            if where.any():
                failed = where.any(axis=1)
                failure[failed], stratum[failed] = reason, where[failed].argmax(axis=1)
        df = np.full(count, np.inf)
        biases = dict(self._biases)
        return ArmMeans(self._means, covariance, df, failure, stratum, texts(count), biases)
