"""Changes to a trial that must not change its result, or must change it in a known way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from semitrial.estimators.methods import METHODS
from semitrial.estimators.trials import Moments


def methods(*but):
    return pytest.mark.parametrize(
        "method", [name for name in METHODS if name not in but and not METHODS[name].outcome]
    )


def transformed(trial, matrix, shift=0.0):
    """The trial with covariates x·matrix + shift, and the population to match."""
    mean, covariance = trial.moments
    moments = Moments(mean @ matrix + shift, matrix.T @ covariance @ matrix)
    return trial._replace(x=trial.x @ matrix + shift, moments=moments)


@pytest.fixture(params=range(3))
def trial(request, make_trial):
    return make_trial(seed=request.param)


@methods()
def test_row_order(trial, method):
    order = np.random.default_rng(0).permutation(len(trial.y))
    shuffled = trial._make([*(values[order] for values in trial[:4]), trial.moments])
    assert_allclose(shuffled.ours(method), trial.ours(method), rtol=1e-10)


@methods()
def test_stratum_labels(trial, method):
    codes = np.array([2, 0, 1])
    moments = Moments(*(moment[np.argsort(codes)] for moment in trial.moments))
    relabelled = trial._replace(s=codes[trial.s], moments=moments)
    assert_allclose(relabelled.ours(method), trial.ours(method), rtol=1e-10)


@methods()
def test_swapping_the_arms_changes_the_sign(trial, method):
    estimate, se = trial.ours(method)
    assert_allclose(trial._replace(a=~trial.a).ours(method), (-estimate, se), rtol=1e-10)


@methods()
@pytest.mark.parametrize("unit", [-3.0, 1e-20, 1e20])
def test_unit_of_the_outcome(trial, method, unit):
    estimate, se = trial.ours(method)
    scaled = trial._replace(y=unit * trial.y)
    assert_allclose(scaled.ours(method), (unit * estimate, abs(unit) * se), rtol=1e-10)


@methods("ols_gram", "ustat_raw", "ustat_oracle_raw")
def test_origin_of_the_outcome_in_each_arm(trial, method):
    estimate, se = trial.ours(method)
    moved = trial._replace(y=trial.y + 1e4 + 7 * trial.a)
    assert_allclose(moved.ours(method), (estimate + 7, se), rtol=1e-10)


@methods()
def test_unit_of_each_covariate(trial, method):
    scaled = transformed(trial, np.diag([1e-12, -5.0, 1.0, 1e12]))
    assert_allclose(scaled.ours(method), trial.ours(method), rtol=1e-10)


@methods("ustat_raw")
def test_origin_of_each_covariate(trial, method):
    moved = transformed(trial, np.eye(4), np.array([1e5, -2000.0, 0.0, 3.0]))
    assert_allclose(moved.ours(method), trial.ours(method), rtol=1e-9)


@methods("loo_ridge", "ustat_shrunk", "ancova_ridge")
def test_change_of_basis(trial, method):
    mixed = transformed(trial, np.triu(np.ones((4, 4)))[::-1])
    assert_allclose(mixed.ours(method), trial.ours(method), rtol=1e-10)


@methods("loo_ridge", "ustat_shrunk", "ancova_ridge")
def test_duplicated_and_dependent_columns(trial, method):
    extra = np.array([[1, 0, 0, 0], [0, -2.5, 0, 0], [1, 1, 0.3, 0]]).T
    wider = transformed(trial, np.hstack([extra, np.eye(4)]))
    assert_allclose(wider.ours(method), trial.ours(method), rtol=1e-10)


@methods("ustat_raw")
def test_a_constant_column(trial, method):
    wider = transformed(trial, np.eye(4, 5, 1), np.array([0.1, 0, 0, 0, 0]))
    assert_allclose(wider.ours(method), trial.ours(method), rtol=1e-10)
