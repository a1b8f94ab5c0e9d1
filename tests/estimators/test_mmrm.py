"""The MMRM against R and `ancova`, what it must not depend on, its failures and its coverage."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from visit_trials import EXPECTED, as_batch, generated_trial, reference_trial

from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.failures import CONFOUNDED
from semitrial.estimators.repeated import VARIANCES, Across, failures, fit_mmrm, mmrm

BY_VISIT, SHARED = Across(), Across(strata=True, terms=(1,))
EITHER = pytest.mark.parametrize("across", [BY_VISIT, SHARED], ids=["by visit", "shared"])
TRIAL, COMPLETE = generated_trial(1, arms=3), generated_trial(2, leaving=0, gaps=0)


def analyse(trial, across=BY_VISIT, variance="kenward_roger", **options):
    fit = mmrm(as_batch(trial, **options), variance, across)
    assert fit.failure[0] == ""
    return fit


def effects(fit):
    """The estimates, SEs and df of the treated arms less the control, (3, B, K − 1)."""
    c = fit.covariance
    variance = c[:, :1, 0] + np.diagonal(c, axis1=1, axis2=2)[:, 1:] - 2 * c[:, 0, 1:]
    df = fit.df[:, 1:] if fit.df.ndim > 1 else fit.df[:, None] + 0 * variance
    return np.stack([fit.means[:, 1:] - fit.means[:, :1], np.sqrt(variance), df])


def ancova(trial):
    """`ancova:model` of the patients who are seen at the target visit."""
    completers = trial.take(~np.isnan(trial.y[:, -1]))
    trials = replace(as_batch(completers), outcome=completers.y[None, :, -1])
    return estimate_batch(trials, ["ancova:model"])["ancova:model"]


def assert_same(fit, other, unit=1, origin=0, rtol=1e-7):
    assert_allclose((fit.means - origin) / unit, other.means, rtol=rtol, atol=rtol)
    assert_allclose(fit.covariance / unit**2, other.covariance, rtol=rtol, atol=rtol / 100)
    assert_allclose(fit.df, other.df, rtol=rtol)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize(
    ("setting", "across"), [("", BY_VISIT), ("across visits: stratum x2", SHARED)]
)
def test_it_matches_r(variance, setting, across):
    rows = EXPECTED.query(f"method == 'mmrm:{variance}' and setting == '{setting}'")
    ours = effects(analyse(reference_trial(), across, variance))[:, 0].T
    assert_allclose(ours, rows[["estimate", "se", "df"]], rtol=0, atol=1e-5)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize(
    "shape",
    [{}, {"visits": 1}, {"arms": 10}, {"strata": 1, "p": 0}, {"visits": 30, "strata": 1, "p": 1}],
    ids=str,
)
def test_with_nothing_missing_it_is_ancova(variance, shape):
    trial = generated_trial(3, leaving=0, gaps=0, **shape)
    fit, expected = analyse(trial, variance=variance), ancova(trial)
    assert_same(fit, replace(expected, df=np.full(fit.df.shape, expected.df[0])), rtol=1e-9)
    assert_allclose(fit.means_df, expected.df[0])


def test_one_visit_has_the_completers_effect():
    trial = generated_trial(4, visits=1, gaps=0.3)
    assert_allclose(effects(analyse(trial)), effects(ancova(trial)))


@EITHER
def test_the_fit_is_that_of_dense_reml(across):
    """At the fitted Σ, generalised least squares gives the means and the score is 0."""
    trial = TRIAL.hide(slice(5), slice(None))
    (n, visits), seen = trial.y.shape, ~np.isnan(trial.y).ravel()
    (sigma,), (means,), _ = fit_mmrm(as_batch(trial), across)

    def design(arm):
        own = np.c_[np.eye(3)[arm], trial.x[:, 0]]
        rest = np.c_[np.eye(3)[trial.stratum, 1:], trial.x[:, 1]]
        ties = np.ones((visits, 1)) if across.strata else np.eye(visits)
        return np.c_[np.kron(own, np.eye(visits)), np.kron(rest, ties)]

    def dense(matrix):
        return np.kron(np.eye(n), matrix)[seen][:, seen]

    x, y, weights = design(trial.arm)[seen], trial.y.ravel()[seen], np.linalg.inv(dense(sigma))
    phi = np.linalg.inv(x.T @ weights @ x)
    pi = weights - weights @ x @ phi @ x.T @ weights
    for entry in np.eye(visits**2).reshape(-1, visits, visits):
        assert y @ pi @ dense(entry) @ pi @ y == pytest.approx(np.sum(pi * dense(entry)), abs=1e-4)
    designs = np.stack([design(np.full(n, arm)).reshape(n, visits, -1) for arm in range(3)])
    assert_allclose(means, designs @ phi @ x.T @ weights @ y, atol=1e-9)

    fit, average = analyse(trial, across, "model"), designs[:, :, -1].mean(axis=1)
    assert_allclose(fit.means[0], means[:, :, -1].mean(axis=1))
    assert_allclose(fit.covariance[0], average @ phi @ average.T + means[0, :, -1].var() / n)


def test_each_arms_mean_has_the_df_it_would_have_as_the_control():
    as_control = [analyse(TRIAL._replace(arm=(TRIAL.arm - a) % 3)).df[0, 0] for a in range(3)]
    assert_allclose(analyse(TRIAL).means_df[0], as_control)


@EITHER
@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_patients_strata_and_earlier_visits_is_immaterial(across, seed):
    trial, generator = generated_trial(seed, visits=4), np.random.default_rng(seed)
    trial = trial.hide(trial.stratum == seed, -1)
    shuffled = trial.take(generator.permutation(len(trial.y)))
    y, stratum = shuffled.y[:, [2, 0, 1, 3]], (shuffled.stratum + 1) % 3
    shuffled = shuffled._replace(y=y, stratum=stratum)
    assert_same(analyse(shuffled, across), analyse(trial, across))


@EITHER
@pytest.mark.parametrize(("unit", "origin"), [(1e-30, 0), (-1e30, 0), (1, 1e7), (1e-3, -1e3)])
def test_units_are_immaterial(across, unit, origin):
    moved = TRIAL._replace(y=unit * TRIAL.y + origin, x=TRIAL.x * [1e-8, 1e8] + [0, 1e14])
    assert_same(analyse(moved, across), analyse(TRIAL, across), unit, origin)


def test_visits_may_differ_in_scale_and_a_term_may_explain_nearly_everything():
    moved = TRIAL._replace(y=(TRIAL.y + 1e6 * TRIAL.x[:, :1]) * [1e-9, 1e9, 1])
    assert_allclose(effects(analyse(moved))[[0, 2]], effects(analyse(TRIAL))[[0, 2]], rtol=1e-7)


@EITHER
def test_empty_strata_and_redundant_terms_change_nothing(across):
    redundant = np.c_[np.full(90, 0.1), 3 * TRIAL.x[:, 0] - 1, np.zeros(90)]
    padded = TRIAL._replace(stratum=2 * TRIAL.stratum + 1, x=np.c_[TRIAL.x, redundant])
    fit = analyse(padded, across._replace(terms=(*across.terms, 3)), strata=8)
    assert_same(fit, analyse(TRIAL, across))
    assert fit.remark[0] == ""


def test_a_stratum_unseen_at_the_target_takes_the_others_average():
    trial = COMPLETE.hide(COMPLETE.stratum == 0, -1)
    fit, (means,) = analyse(trial), fit_mmrm(as_batch(trial), BY_VISIT).means
    assert fit.remark[0] == failures.UNSEEN_LEVEL
    assert_allclose(fit.means[0], means[:, trial.stratum > 0, -1].mean(axis=1))
    # With no other visit to learn from, that is the analysis of the other strata.
    alone = trial._replace(y=trial.y[:, -1:])
    assert_allclose(analyse(alone).means, ancova(alone).means)
    assert analyse(trial, SHARED).remark[0] == ""


@pytest.mark.parametrize("unseen", [TRIAL.stratum == 1, TRIAL.arm == 0], ids=["stratum", "arm"])
def test_a_group_may_be_unseen_at_an_earlier_visit(unseen):
    assert analyse(TRIAL.hide(unseen, 0)).remark[0] == ""


FAILING = {
    failures.UNSEEN_ARM: COMPLETE.hide(COMPLETE.arm == 1, -1),
    failures.UNPAIRED_VISITS: COMPLETE.hide(slice(45), 0).hide(slice(45, None), 1),
    failures.SATURATED_VISIT: COMPLETE.hide(slice(3, None), 0),
    failures.CONSTANT_VISIT: COMPLETE._replace(y=np.c_[COMPLETE.x[:, 0], COMPLETE.y[:, 1:]]),
    failures.NOT_CONVERGED: COMPLETE._replace(y=COMPLETE.y[:, [0, 0, 2]]),
    CONFOUNDED: COMPLETE._replace(stratum=COMPLETE.arm),
}


@pytest.mark.parametrize("reason", FAILING)
def test_failures(reason):
    trials = as_batch(FAILING[reason])
    assert mmrm(trials, "kenward_roger", BY_VISIT).failure[0] == reason
    assert fit_mmrm(trials, BY_VISIT).failure[0] == reason


def test_a_covariance_that_the_data_leave_open_fails():
    """The only patient at both visits is alone in a stratum, and so has no residual.

    The information is then singular but for rounding, whose sign differs between trials.
    """
    trials = [generated_trial(seed, n=20, visits=2, leaving=0, gaps=0) for seed in range(100)]
    for trial in trials:
        trial.y[1:10, 0], trial.y[10:, 1], trial.stratum[0] = np.nan, np.nan, 3
    reasons = list(mmrm(as_batch(*trials), "model", BY_VISIT).failure)
    assert "" not in reasons
    assert reasons.count(failures.NOT_CONVERGED) > 50


def test_a_trial_in_which_nobody_is_seen_fails():
    trials = as_batch(COMPLETE.hide(slice(None), slice(None)))
    assert mmrm(trials, "model", SHARED).failure[0] == failures.UNSEEN_ARM


@EITHER
def test_a_result_does_not_depend_on_its_batch(across, monkeypatch):
    trials = [generated_trial(seed, leaving=seed / 20, gaps=seed / 50) for seed in range(8)]
    trials += [COMPLETE.hide(COMPLETE.stratum == 0, -1), *FAILING.values(), COMPLETE]
    alone = [mmrm(as_batch(trial, strata=3), "kenward_roger", across) for trial in trials]
    monkeypatch.setattr("semitrial.estimators.repeated.arm_means._GROUP_VALUES", 15_000)
    monkeypatch.setattr("semitrial.estimators.repeated.reml._CHUNK_VALUES", 5_000)
    together = mmrm(as_batch(*trials), "kenward_roger", across)
    for name in ("failure", "remark"):
        assert list(getattr(together, name)) == [getattr(fit, name)[0] for fit in alone]
    for index in np.flatnonzero(together.failure == ""):
        for name in ("means", "covariance", "df", "means_df"):
            assert_allclose(getattr(together, name)[index], getattr(alone[index], name)[0], 1e-10)


def test_it_covers_where_the_completers_do_not():
    replicates = 1500
    leeway = 3 * np.sqrt(0.95 * 0.05 / replicates)
    trials = [generated_trial(seed, n=150, visits=4, strata=2) for seed in range(replicates)]
    fit = mmrm(as_batch(*trials), "kenward_roger", BY_VISIT)
    assert set(fit.failure) == {""}

    def coverage(estimate, se, df, truth=0.5):
        return np.mean(abs(estimate - truth) < stats.t.ppf(0.975, df) * se)

    estimate, se, df = effects(fit)
    assert abs(estimate.mean() - 0.5) < 3 * estimate.std() / np.sqrt(replicates)
    assert coverage(estimate, se, df) == pytest.approx(0.95, abs=leeway)
    control = fit.means[:, 0], np.sqrt(fit.covariance[:, 0, 0]), fit.df[:, 0]
    assert coverage(*control) == pytest.approx(0.95, abs=leeway)
    assert coverage(*np.hstack([effects(ancova(trial)) for trial in trials[:300]])) < 0.85
