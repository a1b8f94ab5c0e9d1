"""Covariates that lack rank or nearly so, and each named failure."""

import numpy as np
import pytest
from literal import METHODS, WITH_ORACLES
from numpy.testing import assert_allclose

from semitrial.analysis.effects import Layout
from semitrial.analysis.strata import summarise_strata
from semitrial.estimators.failures import NOT_POSITIVE, SATURATED, SMALL_ARM
from semitrial.estimators.whitening import cholesky_root, inverse_root, unit_scale


def nearly_collinear(trial, gap):
    x = trial.x.copy()
    x[:, 3] = x[:, 0] + gap * x[:, 3]
    return trial._replace(x=x)


def assert_fails(trial, method, reason, stratum=-1):
    fit = trial.fit(method)
    assert fit.failure[0, 0] == reason
    assert np.isnan([fit.estimate[0], fit.se[0]]).all()
    assert trial.means(method).failed_stratum[0] == stratum


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0.0, 0.1, -1e6 / 3])
def test_a_column_constant_in_one_stratum(make_trial, method, value):
    trial = make_trial(seed=1)
    trial.x[trial.s == 1, 2] = value
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("carriers", [1, 5])
def test_an_indicator_seen_in_one_arm_only(make_trial, method, carriers):
    trial = make_trial(seed=2)
    trial.x[:, 3] = 0
    trial.x[np.flatnonzero(trial.a & (trial.s == 0))[:carriers], 3] = 1
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_column_that_is_the_treatment(make_trial, method):
    trial = make_trial(seed=3)
    trial.x[:, 3] = 0.3 * trial.a
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gap", [1e-1, 1e-2, 6e-3, 3e-3, 1e-3, 1e-4, 1e-5, 1e-7, 1e-10, 0])
def test_nearly_collinear_columns(make_trial, method, gap):
    trial = nearly_collinear(make_trial(seed=4), gap)
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-8)


@pytest.mark.parametrize(
    ("gap", "by_cholesky", "rank"),
    [(1e-2, True, 4), (1e-3, False, 4), (1e-5, False, 4), (1e-7, False, 3), (0, False, 3)],
)
def test_each_side_of_the_switch_whitens(make_trial, gap, by_cholesky, rank):
    # Enough rows that the SVD's route takes them in several blocks.
    x = nearly_collinear(make_trial(seed=4, arms=((5000, 5000),)), gap).x[None]
    assert cholesky_root(x.mT @ x, unit_scale((x**2).sum(axis=1)))[1][0] == by_cholesky
    root = inverse_root(x)
    z = x[0] @ root.matrix[0].T
    assert root.rank[0] == rank
    assert_allclose(z.T @ z, np.diag(np.arange(4) < rank), atol=1e-9)


@pytest.mark.parametrize("method", WITH_ORACLES)
@pytest.mark.parametrize("arms", [(1, 9), (9, 1), (0, 9), (1, 0)])
def test_an_arm_with_fewer_than_two_patients(make_trial, method, arms):
    assert_fails(make_trial(seed=5, arms=((20, 20), arms, (20, 20))), method, SMALL_ARM, 1)


@pytest.mark.parametrize("arms", [(5, 20), (20, 5), (3, 20), (2, 2)])
def test_saturated_regression(make_trial, arms):
    assert_fails(make_trial(seed=6, p=4, arms=((20, 20), arms)), "ols", SATURATED, 1)


def test_saturation_counts_rank_and_not_columns(make_trial):
    trial = make_trial(seed=6, p=4, arms=((20, 20), (6, 20)))
    doubled = trial._replace(x=np.tile(trial.x, 2))
    assert_allclose(doubled.ours("ols"), trial.literal("ols"), rtol=1e-10)


def test_a_small_arm_is_reported_before_saturation(make_trial):
    assert_fails(make_trial(seed=7, arms=((3, 20), (1, 20))), "ols", SMALL_ARM, 1)


@pytest.mark.parametrize("method", ["unadjusted", "ols", "ustat", "ustat_leverage", "loo_ridge"])
@pytest.mark.parametrize("effect", [0.0, 0.7])
def test_rounding_error_is_not_a_variance(make_trial, method, effect):
    trial = make_trial(seed=8)
    assert_fails(trial._replace(y=0.1 + effect * trial.a), method, NOT_POSITIVE)


def test_a_negative_variance(make_trial):
    trial = make_trial(seed=9)
    uncentred = trial._replace(x=trial.x + 10, y=trial.y + 10)
    assert np.isnan(uncentred.literal("ustat_raw")).all()
    assert_fails(uncentred, "ustat_raw", NOT_POSITIVE)


def test_a_summary_gives_rank_leverage_and_constant_terms(make_trial):
    trial = nearly_collinear(make_trial(seed=10), gap=0)
    trial.x[trial.s == 1, 2] = 0.1
    summaries = summarise_strata(
        Layout(trial.as_batch(), "CT", "abc"), trial.as_batch(), ["x0", "x1", "x2", "x3"]
    )
    assert [(row.rank, row.constant_terms) for row in summaries] == [(3, []), (2, ["x2"]), (3, [])]
    x = trial.x[trial.s == 0, :3]
    basis, _ = np.linalg.qr(x - x.mean(axis=0))
    assert_allclose(summaries[0].largest_leverage, (basis**2).sum(axis=1).max(), rtol=1e-10)
