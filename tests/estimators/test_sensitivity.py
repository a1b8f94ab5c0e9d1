"""The sensitivity analyses against rbmi, and against filling and refitting patient by patient."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from visit_trials import EXPECTED, as_batch, generated_trial, reference_trial

from semitrial.estimators.repeated import (
    STRATEGIES,
    Across,
    conditional,
    failures,
    fit_mmrm,
    sensitivity,
    tipping_point,
)
from semitrial.estimators.repeated.jackknife import Sensitivity, Shifted

BY_VISIT, NAMES = Across(), list(STRATEGIES)
COMPLETE = generated_trial(2, n=40, leaving=0, gaps=0)
# It has a patient who was never seen, a stratum of one, and a stratum unseen at the target.
AWKWARD = generated_trial(5, n=48, arms=3, strata=2, gaps=0.08).hide(0, slice(None))
AWKWARD.stratum[1:4], AWKWARD.y[2:4, -1] = (2, 3, 3), np.nan


def analyse(trial, across=BY_VISIT):
    return sensitivity(as_batch(trial), across, NAMES)


def numbers(analysis):
    return np.array([(effect.estimate, effect.se) for effect in analysis.effects])


def literal_effects(trial, across):
    """Each strategy's effects, and then those of each treated arm's shift."""
    (sigma,), (means,), _ = fit_mmrm(as_batch(trial), across)
    assumed = {name: [] for name in NAMES}
    for y, arm, mean in zip(trial.y, trial.arm, means.swapaxes(0, 1), strict=True):
        stayed = max(np.flatnonzero(~np.isnan(y)), default=-1) + 1
        kept = mean[arm, stayed - 1] - mean[0, stayed - 1] if stayed else 0
        assumed["missing_at_random"].append(mean[arm])
        assumed["jump_to_reference"].append(np.r_[mean[arm, :stayed], mean[0, stayed:]])
        assumed["copy_reference"].append(mean[0])
        assumed["copy_increments"].append(np.r_[mean[arm, :stayed], mean[0, stayed:] + kept])
    filled = [conditional(trial.y, np.array(m), sigma)[:, -1] for m in assumed.values()]
    treated = np.eye(len(means))[trial.arm, 1:]
    outcomes = np.c_[np.transpose(filled), treated * np.isnan(trial.y[:, -1:])]
    design = np.c_[treated, np.eye(4)[trial.stratum], trial.x]
    return np.linalg.lstsq(design, outcomes)[0][: len(means) - 1].T


@cache
def literal_jackknife(across):
    n = len(AWKWARD.y)
    left_out = [literal_effects(AWKWARD.take(np.arange(n) != i), across) for i in range(n)]
    return literal_effects(AWKWARD, across), np.sqrt(n - 1) * np.array(left_out)


def test_it_matches_rbmi():
    trial = reference_trial()
    trial = trial._replace(arm=trial.arm // 2).take(trial.arm != 1)
    expected = EXPECTED.set_index("method").loc[NAMES, ["estimate", "se"]]
    assert_allclose(numbers(analyse(trial)), expected, rtol=0, atol=5e-4)


@pytest.mark.parametrize("across", [BY_VISIT, Across(strata=True, terms=(0,))], ids=str)
def test_it_is_the_literal_jackknife(across, monkeypatch):
    monkeypatch.setattr("semitrial.estimators.repeated.jackknife._CHUNK_VALUES", 40_000)
    (whole, left_out), analysis = literal_jackknife(across), analyse(AWKWARD, across)
    expected = np.c_[whole[:4].ravel(), left_out.std(axis=0)[:4].ravel()]
    assert_allclose(numbers(analysis), expected, atol=1e-6)
    assert [effect[:2] for effect in analysis.effects] == [(s, a) for s in NAMES for a in (1, 2)]


def test_units_and_row_order_are_immaterial():
    moved = AWKWARD._replace(y=1e-6 * AWKWARD.y + 5, x=1e6 * AWKWARD.x).take(slice(None, None, -1))
    assert_allclose(1e6 * numbers(analyse(moved)), numbers(analyse(AWKWARD)), rtol=1e-6)


@pytest.mark.parametrize("visits", [1, 3])
def test_with_nothing_missing_the_strategies_agree_and_nothing_tips(visits):
    analysis = analyse(COMPLETE._replace(y=COMPLETE.y[:, -visits:]))
    assert_allclose(numbers(analysis), np.tile(numbers(analysis)[0], (4, 1)))
    assert tipping_point(analysis, 1.96, null=-5) == [(1, None, None, None)]


@pytest.mark.parametrize(
    ("null", "side", "sign"), [(-3, 1, -1), (-3, 0, -1), (4, -1, 1), (4, 0, 1)]
)
def test_the_interval_first_reaches_the_null_at_the_tipping_point(null, side, sign):
    whole, left_out = literal_jackknife(BY_VISIT)
    for arm, shift, estimate, se in tipping_point(analyse(AWKWARD), 1.96, null, side):
        shifts = shift * np.linspace(0, 1, 20)
        estimates = whole[0, arm - 1] + shifts * whole[3 + arm, arm - 1]
        ses = (left_out[:, 0, arm - 1, None] + shifts * left_out[:, 3 + arm, arm - 1, None]).std(0)
        assert np.sign(shift) == sign
        assert (estimate, se) == pytest.approx((estimates[-1], ses[-1]), abs=1e-5)
        assert estimate + sign * 1.96 * se == pytest.approx(null)
        assert (abs(estimates - null) > 1.96 * ses)[:-1].all()


@pytest.mark.parametrize(
    ("estimate", "slope", "of_slope", "side", "shift"),
    [
        (1, 0.5, 0, 0, 0),  # The interval takes in the null already.
        (-5, 0.5, 0, 1, 0),  # It lies on the wrong side, so there is no claim to overturn.
        (5, 0.5, 0, 1, -6),
        (5, 0.5, 0.0625, 1, -4.2),  # The quadratic has no squared term.
        (5, 0, 1, 1, -np.sqrt(5.25)),  # The widening of the interval tips it.
        (5, -0.5, 0, 1, None),
    ],
)
def test_tipping_points_by_value(estimate, slope, of_slope, side, shift):
    analysis = Sensitivity([], [Shifted(1, estimate, slope, np.diag([1.0, of_slope]))])
    assert tipping_point(analysis, 2, side=side)[0].shift == pytest.approx(shift)


def test_a_failed_fit_gives_its_reason():
    assert analyse(COMPLETE.hide(COMPLETE.arm == 0, -1)) == ([], [], failures.UNSEEN_ARM, -1)


def test_a_failed_refit_names_the_patient():
    """Without one of the four patients at the first visit, its variance has no estimate."""
    trial = generated_trial(2, n=40, visits=2, strata=1, p=0, leaving=0, gaps=0)
    kept = np.r_[np.flatnonzero(trial.arm == 0)[3:5], np.flatnonzero(trial.arm == 1)[3:5]]
    trial = trial.hide(~np.isin(np.arange(40), kept), 0)
    assert fit_mmrm(as_batch(trial), BY_VISIT).failure[0] == ""
    assert analyse(trial) == ([], [], failures.REFIT_FAILED, kept.min())


def test_only_the_strategies_that_need_an_unseen_reference_fail():
    trial = generated_trial(6, visits=2, gaps=0)
    effects = analyse(trial.hide(trial.arm == 0, 0)).effects
    assert [effect.failure for effect in effects] == ["", "", *[failures.NO_REFERENCE] * 2]
    assert [np.isnan(effect.estimate) for effect in effects] == [False, False, True, True]


def test_conditional_means_and_draws():
    sigma, mean = np.array([[4, 2, 1], [2, 3, 1.5], [1, 1.5, 2]]), np.array([1.0, 2, 3])
    patients, count = np.array([[np.nan, 5, np.nan], [np.nan] * 3, [0, 1, 2]]), 20_000
    filled = conditional(patients, np.tile(mean, (3, 1)), sigma)
    assert_allclose(filled, [[3, 5, 4.5], mean, [0, 1, 2]])

    y = np.tile(patients, (count, 1))
    draws = conditional(y, mean + np.zeros(y.shape), sigma, np.random.default_rng(1))
    assert (draws == y)[~np.isnan(y)].all()
    given_second = sigma - np.outer(sigma[1], sigma[1]) / 3
    for row, covariance in enumerate([given_second, sigma]):
        # Both bounds are four Monte Carlo errors of the largest entry.
        assert_allclose(draws[row::3].mean(axis=0), filled[row], atol=4 * np.sqrt(4 / count))
        assert_allclose(np.cov(draws[row::3].T), covariance, atol=16 * np.sqrt(2 / count))
