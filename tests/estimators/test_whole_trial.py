"""The estimators on the whole trial, where a trial is awkward."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from generated import batch, effects
from numpy.testing import assert_allclose

from semitrial.estimators import failures
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.trials import Trials
from semitrial.estimators.whole_trial.logistic import PURE_LEVEL
from semitrial.outcomes.binary import NO_ODDS
from semitrial.outcomes.contrasts import NO_RATIO

ANY_STRATA = ["crude", "ancova", "ancova_ridge", "logistic"]


def trial(seed=1, **settings):
    return batch(seed, **{"ratio": (1, 1), "binary": True} | settings)


def means(trials, method):
    return estimate_batch(trials, [method])[method]


def without(trials, dropped):
    names = ("outcome", "arm", "stratum", "rows")
    return replace(trials, **{name: getattr(trials, name)[:, ~dropped] for name in names})


def with_strata_of_one(trials):
    trials.stratum[0, :2] = 3, 4
    return replace(trials, stratum_count=5)


@pytest.mark.parametrize("method", ANY_STRATA)
def test_strata_of_one_patient_are_taken(method):
    assert effects(with_strata_of_one(trial()), method).se[0, 0] > 0


@pytest.mark.parametrize("variance", ["hc2", "hc3", "model"])
def test_a_stratum_of_one_says_nothing_of_a_difference(variance):
    whole = with_strata_of_one(trial(binary=False))
    found, rest = (
        effects(t, f"ancova:{variance}") for t in (whole, without(whole, np.arange(180) < 2))
    )
    assert_allclose([found.estimate, found.se, found.df], [rest.estimate, rest.se, rest.df])


@pytest.mark.parametrize("method", ["anhecova", "ancova:robincar", "logistic:robincar"])
def test_an_empty_cell_is_a_failure_that_names_its_stratum(method):
    fit = means(with_strata_of_one(trial()), method)
    assert (fit.failure[0], fit.failed_stratum[0]) == (failures.EMPTY_CELL, 3)


@pytest.mark.parametrize("method", [*ANY_STRATA, "anhecova"])
@pytest.mark.parametrize("left", [0, 1])
def test_an_arm_needs_two_patients(method, left):
    trials = trial()
    trials = without(trials, np.cumsum(trials.arm[0]) * trials.arm[0] > left)
    assert effects(trials, method).failure[0, 0] == failures.TINY_ARM


@pytest.mark.parametrize(
    ("method", "p", "reason"),
    [
        ("ancova", 25, ""),
        ("ancova", 26, failures.NO_RESIDUAL),
        ("ancova_ridge", 60, ""),
        ("anhecova", 8, ""),
        ("anhecova", 12, failures.SATURATED),
    ],
)
def test_residual_degrees_of_freedom(method, p, reason):
    assert effects(trial(n=30, p=p, binary=False), method).failure[0, 0] == reason


@pytest.mark.parametrize("method", ["ancova", "logistic"])
@pytest.mark.parametrize("weight", [1, 0.01])
def test_an_effect_that_the_terms_hide_is_no_number(method, weight):
    trials = trial()
    trials.covariates[:, 2] = trials.covariates[:, 1] + weight * trials.arm[0]
    assert effects(trials, method).failure[0, 0] == failures.CONFOUNDED


@pytest.mark.parametrize("method", ["ancova", "ancova_ridge", "logistic"])
def test_strata_that_each_hold_one_arm_give_no_number(method):
    trials = trial()
    trials = replace(trials, stratum=2 * trials.stratum + trials.arm, stratum_count=6)
    assert effects(trials, method).failure[0, 0] == failures.CONFOUNDED


def test_anhecova_takes_an_indicator_seen_in_one_arm_whatever_the_origin():
    trials = trial(binary=False)
    trials.covariates[:, 2] = (trials.arm[0] == 1) & (np.arange(180) < 20)
    plain, moved = (
        effects(replace(trials, outcome=trials.outcome + c), "anhecova") for c in (0, 99)
    )
    assert_allclose(
        [plain.estimate, plain.se], [moved.estimate, moved.se], rtol=1e-10, equal_nan=False
    )


@pytest.mark.parametrize("level", ["stratum", "indicator", "reference level"])
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_level_with_one_outcome_is_the_limit_of_the_fit_without_it(level, outcome):
    trials = trial(n=300)
    is_pure = trials.stratum[0] == 2 if level == "stratum" else np.arange(300) < 40
    trials.outcome[0, is_pure] = outcome
    if level != "stratum":
        trials.covariates[:, 2] = is_pure == (level == "indicator")
    whole, rest = means(trials, "logistic"), means(without(trials, is_pure), "logistic")
    share = is_pure.mean()
    assert (whole.failure[0], rest.remark[0]) == ("", "")
    assert whole.remark[0] == PURE_LEVEL
    assert_allclose(whole.means, (1 - share) * rest.means + share * outcome, rtol=1e-9)
    # Those patients add to the variance only through the spread of their predictions.
    ratio = effects(trials, "logistic").se / effects(without(trials, is_pure), "logistic").se
    assert ratio[0, 0] == pytest.approx(1 - share, rel=0.01)


def test_complete_separation_is_a_failure():
    trials = trial()
    trials.outcome[0] = trials.covariates[:, 0] + 0.3 * trials.arm[0] > 0
    assert effects(trials, "logistic").failure[0, 0] == failures.SEPARATED


def test_an_endless_arm_effect_is_a_failure():
    """In one stratum only the treated have events, and in the other only controls lack them."""
    arm, stratum = np.arange(40) % 2, np.arange(40) // 20
    y = np.where(arm == stratum, arm, np.arange(40) % 4 < 2).astype(float)
    trials = Trials(y[None], arm[None], 2, stratum[None], 2, np.empty((40, 0)), np.arange(40)[None])
    assert effects(trials, "logistic").failure[0, 0] == failures.SEPARATED


@pytest.mark.parametrize("method", ["crude", "logistic", "unadjusted", "ustat", "anhecova"])
def test_an_arm_without_events_has_a_difference_and_no_ratio(method):
    trials = trial(ratio=(1, 1, 1))
    trials.outcome[trials.arm == 2] = 0
    assert (effects(trials, method).failure == "").all()
    for contrast, reason in (("ratio", NO_RATIO), ("odds_ratio", NO_ODDS)):
        assert list(effects(trials, method, contrast).failure[0]) == ["", reason]


@pytest.mark.parametrize("method", ["crude", "ancova", "ancova:model", "anhecova", "ancova_ridge"])
def test_rounding_error_is_not_a_variance(method):
    trials = trial()
    exact = 0.1 + 0.7 * trials.arm + (method != "crude") * 3.3 * trials.stratum
    assert effects(replace(trials, outcome=exact), method).failure[0, 0] == failures.NOT_POSITIVE


def test_logistic_reaches_the_maximum_on_hard_trials():
    """Few patients, outlying covariates and strong effects, where a full Newton step overshoots."""
    trials = trial(count=150, n=40, sites=1)
    trials = replace(trials, covariates=trials.covariates**3)
    fit = means(trials, "logistic")
    assert set(fit.failure) <= {"", failures.SEPARATED}
    assert (fit.failure == "").sum() > 140
    for index in np.flatnonzero((fit.failure == "") & (fit.remark == "")):
        x = np.column_stack([trials.arm[index], np.ones(40), trials.covariates[trials.rows[index]]])
        model = sm.Logit(trials.outcome[index], x).fit(
            method="newton", tol=1e-12, maxiter=200, disp=0
        )
        expected = [model.predict(np.column_stack([[arm] * 40, x[:, 1:]])).mean() for arm in (0, 1)]
        assert_allclose(fit.means[index], expected, rtol=1e-8)
