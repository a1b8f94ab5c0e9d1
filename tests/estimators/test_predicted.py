"""Predicted outcomes against a literal implementation, and the three ways to treat drop-out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from visit_trials import REFERENCE, as_batch, generated_trial, reference_trial

from semitrial.analysis.estimation import estimate_effects
from semitrial.estimators.repeated import predicted
from semitrial.estimators.repeated.failures import NO_PREDICTION
from semitrial.estimators.repeated.predicted import predicted_outcomes
from semitrial.estimators.spec import EstimatorSpec, OwnFunction
from semitrial.estimators.trials import Terms
from semitrial.outcomes import CONTINUOUS
from semitrial.outcomes.contrasts import DIFFERENCE
from semitrial.outcomes.visits import Visits

TRIAL = generated_trial(1, n=150, visits=4, arms=3)
KIND = Visits(CONTINUOUS, ["target"])


def effects(trials, method, kind=KIND, **traits):
    work = [(EstimatorSpec("it", method, **traits), trials)]
    return estimate_effects(work, DIFFERENCE, lambda: range(len(trials.arm)), kind)["it"].effects


def values(trial, **options):
    result = predicted_outcomes(as_batch(trial, **options))
    assert result.failure[0] == ""
    return result.values[0]


@pytest.mark.parametrize("method", ["crude", "ancova", "anhecova", "ustat_leverage"])
def test_it_matches_the_literal_implementation(method):
    expected = pd.read_csv(REFERENCE / "predicted.csv").query("method == @method")
    fit = effects(as_batch(reference_trial()), method)
    assert_allclose(
        np.vstack([fit.estimate, fit.se, fit.df]).T, expected[["estimate", "se", "df"]], 1e-8
    )


def test_with_nobody_missing_the_target_it_is_the_outcome():
    trial = generated_trial(2, leaving=0, gaps=0).hide(slice(0, 9), 1)
    assert_array_equal(values(trial), trial.y[:, -1])


def test_with_one_visit_an_arms_mean_is_that_of_its_regression():
    y, design = TRIAL.y[:, -1], np.column_stack([TRIAL.stratum[:, None] == range(3), TRIAL.x])
    pseudo = values(TRIAL._replace(y=y[:, None]))
    for members in TRIAL.arm == np.arange(3)[:, None]:
        seen = members & ~np.isnan(y)
        slopes = np.linalg.lstsq(design[seen], y[seen])[0]
        assert pseudo[members].mean() == pytest.approx(design[members].mean(axis=0) @ slopes)


@pytest.mark.parametrize("strata", [3, 12])
def test_the_order_of_patients_and_strata_is_immaterial(strata):
    """All of one stratum's patients leave, so its level is not determined."""
    trial = generated_trial(3, n=200, strata=strata)
    trial = trial.hide(trial.stratum == 0, slice(1, None))
    order = np.random.default_rng(0).permutation(200)
    moved = trial._replace(stratum=(trial.stratum + 1) % strata).take(order)
    assert_allclose(values(moved), values(trial)[order], atol=1e-9)


def test_units_are_immaterial():
    moved = TRIAL._replace(y=TRIAL.y * [1e3, 1e-3, 7, 5] + 1e4, x=TRIAL.x * [1e6, 1e-6] - [3e7, 0])
    assert_allclose((values(moved) - 1e4) / 5, values(TRIAL), atol=1e-7)


def test_redundant_terms_and_empty_strata_change_nothing():
    x = np.column_stack([TRIAL.x, TRIAL.x.sum(axis=1), 0 * TRIAL.arm + 0.1, TRIAL.stratum == 1])
    assert_allclose(values(TRIAL._replace(x=x), strata=5), values(TRIAL), atol=1e-9)


def test_an_arm_of_equal_outcomes_keeps_them_exactly():
    y = np.where(np.isnan(TRIAL.y), np.nan, np.where(TRIAL.arm[:, None], TRIAL.y > 0, 1))
    assert (values(TRIAL._replace(y=y))[TRIAL.arm == 0] == 1).all()


def test_a_result_does_not_depend_on_its_batch(monkeypatch):
    trials = [generated_trial(seed) for seed in range(5)]
    trials[1] = trials[1]._replace(arm=(np.arange(90) < 30).astype(int))
    trials[2] = trials[2].hide(np.flatnonzero(trials[2].arm)[6:], -1)
    monkeypatch.setattr(predicted, "_GROUP_VALUES", 4000)
    together = predicted_outcomes(as_batch(*trials))
    assert [*together.failure] == ["", "", NO_PREDICTION, "", ""]
    for index in (0, 1, 3, 4):
        assert_allclose(together.values[index], values(trials[index]), atol=1e-10)
    assert [*effects(as_batch(*trials), "ancova").failure[:, 0]] == [*together.failure]


def test_the_revealed_variances_are_those_of_the_random_walk():
    """Each visit adds a step of variance 1, which stays in the target."""
    revealed = predicted_outcomes(as_batch(generated_trial(4, n=40_000, gaps=0))).revealed
    assert_allclose(revealed, 1, atol=4 * np.sqrt(2 / 14_000))


def test_predictors_replace_the_estimators_own():
    trials = as_batch(TRIAL)
    given = effects(replace(trials, predictors=Terms(TRIAL.x[:, :1], trials.rows)), "ancova")
    pseudo = values(TRIAL._replace(stratum=0 * TRIAL.stratum, x=TRIAL.x[:, :1]))
    expected = effects(replace(trials, outcome=pseudo[None]), "ancova", CONTINUOUS)
    assert_allclose([given.estimate, given.se], [expected.estimate, expected.se])


def test_complete_cases_are_each_trials_own():
    trials = [generated_trial(seed) for seed in range(6)]
    fit = effects(as_batch(*trials), "ustat", on_complete_cases=True)
    for trial, estimate, se in zip(trials, fit.estimate, fit.se, strict=True):
        kept = trial.take(~np.isnan(trial.y[:, -1]))
        alone = effects(replace(as_batch(kept), outcome=kept.y[None, :, -1]), "ustat", CONTINUOUS)
        assert_allclose([estimate, se], [alone.estimate[0], alone.se[0]])


def test_an_own_function_gets_predicted_outcomes_and_on_request_the_visits():
    source = "def f(y, arm, strata, x, visits): return y[arm == 1].mean(), visits.shape[1]"
    fit = effects(as_batch(TRIAL), OwnFunction("own.py", "f", source))
    pseudo = values(TRIAL)
    assert_allclose(fit.estimate[0], [pseudo[TRIAL.arm == arm].mean() for arm in (1, 2)])
    assert (fit.se == 4).all()


def test_it_covers_where_the_completers_do_not():
    count = 2000
    trials = as_batch(*(generated_trial(seed, n=200, leaving=0.2) for seed in range(count)))

    def coverage(method, **traits):
        fit = effects(trials, method, **traits)
        return np.mean(abs(fit.estimate - 0.5) < stats.t.ppf(0.975, fit.df) * fit.se)

    for method in ("crude", "ancova", "ustat_leverage"):
        assert coverage(method) == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / count))
    assert coverage("ancova", on_complete_cases=True) < 0.85
