"""That an assured size delivers its power as often as it says, by simulation from known truths."""

import numpy as np
import pytest
from scipy.stats import chi2, norm

from semitrial.outcomes import CONTRASTS, KINDS
from semitrial.outcomes.closed_form import Assumptions
from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.planning.assurance import KNOWN, VarianceError, variance_error

PLANS, HALVES = 300, np.array([0.5, 0.5])


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr("semitrial.planning.assurance._MOST_RESAMPLES", 300)


def assert_four_in_five(delivered):
    assert np.mean(delivered) == pytest.approx(0.8, abs=3 * (0.16 / len(delivered)) ** 0.5)


def squares(y, *terms):
    x = np.column_stack([np.ones(len(y)), *terms])
    return (y - x @ np.linalg.lstsq(x, y)[0]) ** 2 * len(y) / (len(y) - x.shape[1])


def form_of(kind, y, contrast, effect, control=0.0):
    outcomes = Outcomes(y, np.arange(len(y)) % 2, ["C", "T"])
    contrast = CONTRASTS[contrast]
    assumed = Assumptions(contrast, effect, contrast.null, HALVES, 1, 0.95, 0.8, control)
    return kind.closed_form(outcomes, assumed)


def level_error(form, m, seed=1):
    return variance_error(np.ones(m), seed, np.ones(m), form.control_level())


@pytest.mark.parametrize("shape", [1000, 3])
def test_assurance_delivers_the_power_in_four_plans_of_five(shape):
    rng, delivered, unassured = np.random.default_rng(1), [], []
    for seed in range(PLANS):
        u = squares(rng.gamma(shape, size=120) / shape**0.5)
        delivered.append(variance_error(u, seed).assured(u.mean(), 0.8) >= 1)
        unassured.append(u.mean() >= 1)
    assert_four_in_five(delivered)
    assert np.mean(unassured) < 0.6


def test_with_a_stated_sd_only_the_covariates_share_is_uncertain():
    rng, delivered = np.random.default_rng(2), []
    for seed in range(PLANS):
        x, noise = rng.standard_normal((2, 120))
        left, crude = squares(x + noise, x), squares(x + noise)
        error = variance_error(left, seed, crude)
        delivered.append(error.assured(left.mean() / crude.mean(), 0.8) >= 0.5)
    assert_four_in_five(delivered)
    assert variance_error(crude, 1, crude).need(100) == pytest.approx((100, 100))


@pytest.mark.parametrize(("contrast", "effect"), [("ratio", 0.5), ("difference", 0.1)])
def test_assurance_allows_for_the_error_of_the_control_risk(contrast, effect):
    rng, delivered = np.random.default_rng(3), []
    for seed in range(PLANS):
        y = 1.0 * (rng.random(400) < 0.15)
        form, true = (
            form_of(KINDS["binary"], y, contrast, effect, p) for p in (y[::2].mean(), 0.15)
        )
        delivered.append(level_error(form, 400, seed).assured(form.variance, 0.8) >= true.variance)
    assert_four_in_five(delivered)


def test_assurance_allows_for_the_error_of_the_mean_under_a_ratio():
    rng, delivered = np.random.default_rng(4), []
    for seed in range(PLANS):
        y = rng.gamma(2, size=200)
        u, form = squares(y), form_of(KINDS["continuous"], y, "ratio", 1.3, y[::2].mean())
        error = variance_error(u, seed, control=form.control_level())
        delivered.append(error.assured(u.mean() / y[::2].mean() ** 2, 0.8) >= 0.5)
    assert_four_in_five(delivered)


def test_rare_events_give_the_limits_of_their_poisson_count(monkeypatch):
    monkeypatch.undo()
    y = np.zeros(2000)
    y[:12:2] = 1
    time = timed(np.where(y, np.arange(2000) / 12 + 0.01, 1), y > 0)
    survival = KINDS["time-to-event"].with_endpoint(Endpoint("hazard_ratio", None))
    risk = form_of(KINDS["binary"], y, "ratio", 0.5, 0.006)
    for form in risk, form_of(survival, time, "hazard_ratio", 0.5):
        error = level_error(form, 2000)
        assert error.need(1) == pytest.approx(12 / chi2.ppf([0.975, 0.025], 12), rel=0.15)
        assert error.is_wide
        assert form.control_level().over.sum() == 6


def test_the_power_range_is_the_wald_tests_at_the_variances_limits():
    error = VarianceError(np.linspace(0.5, 1.5, 101))
    expected = norm.cdf(
        (norm.ppf(0.975) + norm.ppf(0.8)) * np.sqrt([1.2 / 1.4, 2]) - norm.ppf(0.975)
    )
    assert error.power_range(1.2, 0.95, 0.8) == pytest.approx(expected)
    assert KNOWN.power_range(1, 0.95, 0.8) == pytest.approx((0.8, 0.8))
