"""What must not change the arm means of a trial of three arms, under any method and variance."""

from dataclasses import replace

import numpy as np
import pytest
from generated import batch
from numpy.testing import assert_allclose

from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.methods import FOR_ONE_TRIAL, METHODS
from semitrial.estimators.whole_trial import grouping
from semitrial.outcomes.count.rates import counted_over

CHOICES = [
    f"{name}:{variance}" if variance else name
    for name in FOR_ONE_TRIAL
    for variance in METHODS[name].variances or [None]
]
PENALISED = ("loo_ridge", "ustat_shrunk", "ancova_ridge")


def choices(*but):
    kept = [choice for choice in CHOICES if choice.partition(":")[0] not in but]
    return pytest.mark.parametrize("method", kept)


@pytest.fixture
def trials(method):
    kind = METHODS[method.partition(":")[0]].outcome
    trials = batch(1, count=3, ratio=(2, 1, 1), n=240, binary=kind == "binary")
    if kind != "count":
        return trials
    exposure = np.random.default_rng(2).uniform(0.5, 1, trials.outcome.shape)
    return replace(trials, outcome=counted_over(np.rint(trials.outcome**2), exposure))


def fit(trials, method):
    result = estimate_batch(trials, [method])[method]
    assert (result.failure == "").all()
    return result


def assert_same(found, means, covariance, df):
    assert_allclose(found.means, means, rtol=1e-9)
    assert_allclose(found.covariance, covariance, rtol=0, atol=1e-9 * np.abs(covariance).max())
    assert_allclose(found.df, df, rtol=1e-9)


def assert_unchanged(trials, method, **changes):
    before = fit(trials, method)
    assert_same(fit(replace(trials, **changes), method), before.means, before.covariance, before.df)


@choices()
def test_row_order(trials, method):
    order = np.random.default_rng(0).permutation(240)
    names = ("outcome", "arm", "stratum", "rows")
    assert_unchanged(trials, method, **{name: getattr(trials, name)[:, order] for name in names})


@choices()
@pytest.mark.parametrize("codes", [(0, 2, 1), (1, 2, 0)], ids=["order", "control"])
def test_the_order_of_the_arms_and_the_choice_of_control(trials, method, codes):
    before, back = fit(trials, method), np.argsort(codes)
    after = fit(replace(trials, arm=np.array(codes)[trials.arm]), method)
    assert_same(after, before.means[:, back], before.covariance[:, back][:, :, back], before.df)


@choices("logistic", "poisson", "negbin", "ols_gram", "ustat_raw")
@pytest.mark.parametrize(("origin", "unit"), [(1e4, -3), (0, 1e-20), (1e21, 1e20)])
def test_origin_and_unit_of_the_outcome(trials, method, origin, unit):
    before = fit(trials, method)
    after = fit(replace(trials, outcome=origin + unit * trials.outcome), method)
    assert_same(after, origin + unit * before.means, unit**2 * before.covariance, before.df)


@choices("ustat_raw")
def test_origin_and_unit_of_the_covariates(trials, method):
    assert_unchanged(
        trials, method, covariates=(trials.covariates + np.array([1e4, 0, -7])) * [1, 1e-12, -1e9]
    )


@choices(*PENALISED)
def test_duplicated_and_dependent_columns(trials, method):
    x = trials.covariates
    assert_unchanged(
        trials, method, covariates=np.column_stack([x[:, 0], x, x[:, 1] - 2 * x[:, 2]])
    )


@choices("ustat_raw")
def test_a_constant_column_and_one_that_repeats_the_strata(trials, method):
    extra = np.column_stack([np.full(720, 0.1), 0.3 * trials.stratum.ravel()])
    assert_unchanged(trials, method, covariates=np.hstack([extra, trials.covariates]))


@choices()
def test_labels_of_the_strata_and_strata_without_patients(trials, method):
    assert_unchanged(trials, method, stratum=np.array([11, 0, 4])[trials.stratum], stratum_count=13)


@choices()
def test_a_trial_is_the_same_alone_and_by_either_grouping(trials, method, monkeypatch):
    together = fit(trials, method)
    monkeypatch.setattr(grouping, "_FEW_STRATA", 0)
    names = ("outcome", "arm", "stratum", "rows")
    for one in (np.s_[:1], np.s_[2:]):
        alone = fit(replace(trials, **{name: getattr(trials, name)[one] for name in names}), method)
        assert_same(alone, together.means[one], together.covariance[one], together.df[one])
