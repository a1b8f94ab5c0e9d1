"""Run whole-trial models on a batch, a group of trials at a time."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from semitrial.estimators.failures import EMPTY_CELL, TINY_ARM
from semitrial.estimators.trials import ArmMeans, Trials, texts
from semitrial.estimators.whole_trial.group import Fit, TrialGroup
from semitrial.estimators.whole_trial.linear import empty_cells
from semitrial.estimators.whole_trial.variances import VARIANCES, Variance

# Values in one group's design: enough to hide NumPy's call overhead, few enough to stay in cache.
_GROUP_VALUES = 330_000


class WholeTrial(NamedTuple):
    fit: Callable[..., Fit]  # of a `TrialGroup`, and then of the arrays that it takes
    takes: tuple[str, ...] = ()  # the observed arrays that it needs, beyond one number a patient

    def of(self, patients: TrialGroup, trials: Trials, which: slice) -> Fit:
        arrays = (patients.strata.arranged(each[which]) for each in trials.arrays(self.takes))
        return self.fit(patients, *arrays)


def estimate_whole_trials(
    trials: Trials, methods: Mapping[str, tuple[WholeTrial, str]]
) -> dict[str, ArmMeans]:
    """`methods` gives each name a model and a variance. Each model is fitted once."""
    (count, n), arms = trials.outcome.shape, trials.arm_count
    columns = max(arms + trials.covariates.shape[1], 8)
    step = max(_GROUP_VALUES // (columns * max(n, columns, trials.stratum_count)), 1)
    results = {name: _blank(count, arms) for name in methods}
    models = {model for model, _ in methods.values()}
    for start in range(0, count, step):
        patients = TrialGroup(trials, which := slice(start, start + step))
        fits = {model: model.of(patients, trials, which) for model in models}
        for name, (model, variance) in methods.items():
            _fill(results[name], which, patients, fits[model], VARIANCES[variance])
    return results


def _blank(count: int, arms: int) -> ArmMeans:
    means, covariance, df = (np.empty((count, *shape)) for shape in ([arms], [arms, arms], []))
    return ArmMeans(means, covariance, df, texts(count), np.full(count, -1), texts(count))


def _fill(
    result: ArmMeans, which: slice, patients: TrialGroup, fit: Fit, variance: Variance
) -> None:
    result.means[which] = fit.means
    result.covariance[which] = variance.covariance(patients, fit) + fit.added_covariance
    result.df[which] = fit.df if variance.has_df else np.inf

    # One patient says nothing of their arm's spread, and would add none to the variance.
    failures = {TINY_ARM: patients.arm_sizes.min(axis=1) < 2, **fit.failures}
    if variance.needs_every_cell:
        failures[EMPTY_CELL] = empty_cells(patients.sizes)
    for reason, where in reversed(failures.items()):
        failed = where.any(axis=1) if where.ndim > 1 else where
        result.failure[which][failed] = reason
        result.failed_stratum[which][failed] = (
            where[failed].argmax(axis=1) if where.ndim > 1 else -1
        )
    for remark, where in fit.remarks.items():
        result.remark[which][where] = remark
