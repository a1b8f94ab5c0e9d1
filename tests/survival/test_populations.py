"""Calibrated times to an event, against the real trial and against very large samples."""

from copy import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from timed import colon, loaded, smoking, veteran

from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.survival.curves import POINTS, Curves
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier
from semitrial.outcomes.survival.model import HazardsModel, baseline
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.populations.projection import Projection, direct_ratio, squared_residuals

LARGE = 300_000


@cache
def fitted(make, *endpoint):
    return calibrate(loaded(make(), *endpoint), None, "residuals")


def under(population, effect, shares):
    population = copy(population)
    population.model = population.model.under(effect, shares)
    return population


def curves_of(trial):
    return Curves.of(trial.kind.endpoint, trial.outcomes)


def large_trial(population, n=LARGE):
    generator, model = np.random.default_rng(3), population.model
    draws, shares = population.draw(generator, n), model.curves.shares
    arm = generator.choice(len(shares), n, p=shares)
    potential = [
        model.potential(draws, code, predictor[draws["patient"]])
        for code, predictor in enumerate(model.predictors)
    ]
    return model.observe(draws, potential, arm), arm, draws["patient"]


def test_an_event_at_the_time_of_censoring_is_observed():
    # Half of each arm has the event on day 5, when everyone else is censored.
    times = timed(np.full(8, 5.0), np.arange(8) < 4)
    curves = Curves.of(Endpoint("hazard_ratio"), Outcomes(times, np.arange(8) % 2, "CT"))
    model = HazardsModel(curves, [np.zeros(8)] * 2)
    draws = {"exponential": np.array([0.1, 3, 0.1, 3]), "uniform": np.full(4, 0.5)}
    potential = [model.potential(draws, arm, np.zeros(4)) for arm in (0, 1)]
    observed = model.observe(draws, potential, np.array([0, 0, 1, 1]))
    assert observed.tolist() == [(5, True), (5, False)] * 2


@pytest.mark.parametrize(
    ("make", "endpoint", "effect", "shares"),
    [
        (smoking, ("hazard_ratio",), None, [0.25, 0.75]),
        (smoking, ("hazard_ratio",), np.log(0.5), [0.5, 0.5]),
        (veteran, ("hazard_ratio",), None, [0.5, 0.5]),
        (veteran, ("rmst", 300.0), 40, [0.5, 0.5]),
        (colon, ("hazard_ratio", None, 1000.0), np.log(1.5), [0.5, 0.3, 0.2]),
        (colon, ("survival", 2500.0), None, [0.4, 0.3, 0.3]),
    ],
)
def test_true_effects_and_variances_are_those_of_a_very_large_trial(make, endpoint, effect, shares):
    population = under(fitted(make, *endpoint), effect, np.array(shares))
    outcome, arm, _ = large_trial(population)
    for code in range(1, len(shares)):
        pair = (arm == 0) | (arm == code)
        y = population.kind.pseudo_outcomes(outcome[pair], np.sign(arm[pair]))
        control, treated = y[arm[pair] == 0], y[arm[pair] > 0]
        se = np.sqrt(control.var() / len(control) + treated.var() / len(treated))
        truth = population.model.means[code] - population.model.means[0]
        assert abs(treated.mean() - control.mean() - truth) < 3.5 * se
        assert effect is None or truth == pytest.approx(effect, rel=1e-9)
        squares = (treated - treated.mean()) ** 2
        # The scale of a hazard ratio's numbers is itself estimated, which adds as much again.
        error = 2 * squares.std() / np.sqrt(len(squares))
        assert abs(squares.mean() - population.model.curves.variance(code)) < 3.5 * error


def test_the_true_hazard_ratio_is_what_an_outside_cox_model_finds():
    population = under(fitted(smoking, "hazard_ratio"), np.log(0.5), np.array([0.5, 0.5]))
    outcome, arm, _ = large_trial(population, 20_000)
    # Up to quarter days, to spare statsmodels its loop over times. Few ties are added.
    cox = PHReg(np.ceil(4 * outcome["time"]), arm[:, None] * 1.0, outcome["event"]).fit()
    assert abs(cox.params[0] - np.log(0.5)) < 3.5 * cox.bse[0]


@pytest.mark.parametrize("make", [smoking, veteran, colon])
def test_each_arm_has_its_real_curves(make):
    population = fitted(make, "hazard_ratio")
    trial, curves = population.trial, population.model.curves
    outcome, arm, _ = large_trial(population)
    for code, predictor in enumerate(population.model.predictors):
        real, drawn = (
            KaplanMeier.of(trial.outcome[trial.arm == code]),
            KaplanMeier.of(outcome[arm == code]),
        )
        times = real.times[(real.at_risk >= 10) & (real.times < real.times[-1])]
        # Peto's bound on the standard error of either curve.
        error = 0.5 / np.sqrt(drawn.remaining(times))
        assert (np.abs(drawn.survival(times) - real.survival(times)) < 4 * error).all()
        assert (np.abs(drawn.followed(times) - real.followed(times)) < 4 * error).all()
        hazard = baseline(predictor, curves.survival[code])
        mixed = np.exp(-np.outer(hazard, np.exp(predictor))).mean(axis=1)
        assert_allclose(mixed, curves.survival[code], atol=1e-12)


def test_at_a_null_effect_the_arms_whole_curves_are_equal():
    curves = under(fitted(colon, "survival", 2500.0), 0, None).model.curves
    assert not np.ptp(curves.survival, axis=0).any()
    assert not np.ptp(curves.followed, axis=0).any()


def test_only_the_real_ties_are_kept():
    def tied(curves):
        return (curves.chances(0)[: len(curves.times)] ** 2).sum()

    table = veteran()
    distinct = table.assign(time=table.time + np.linspace(0, 0.9, len(table)))
    assert tied(curves_of(loaded(distinct))) < 0.1 / (table.arm == 0).sum()
    at_zero = smoking().query("arm == 0").eval("time == 0").mean()
    assert curves_of(loaded(smoking())).chances(0)[0] == pytest.approx(at_zero)


@pytest.mark.parametrize("endpoint", [("hazard_ratio",), ("rmst", 300.0)])
def test_covariates_save_in_a_large_trial_what_they_do_on_the_real_patients(endpoint):
    population = fitted(veteran, *endpoint)
    trial, x = population.trial.reduced, population.trial.variables.values
    squares = [squared_residuals(trial, trial.stratum * k, x[:, : 2 * k]) for k in (1, 0)]
    outcome, arm, patient = large_trial(population)
    y = population.kind.pseudo_outcomes(outcome, arm)
    y -= (np.bincount(arm, y) / np.bincount(arm))[arm]
    left = y - Projection(trial.stratum[patient], x[patient]).fitted(y)
    simulated, direct = direct_ratio(left**2, y**2), direct_ratio(*squares)
    assert direct.ratio < 0.8
    assert abs(np.log(simulated.ratio / direct.ratio)) < 4 * simulated.log_se


def test_covariates_of_noise_are_given_next_to_no_worth():
    savings = []
    for seed in range(6):
        noise = np.random.default_rng(seed).standard_normal((137, 10))
        table = veteran().assign(site=0, **{f"x{j}": own for j, own in enumerate(noise.T)})
        means, variances = calibrate(loaded(table), ["linear"], "residuals").model.signal_and_noise(
            [0, 0]
        )
        savings.append(means[0].var() / (means[0].var() + variances[0]))
    # A plain fit would find 10/137.
    assert np.mean(savings) + 2 * np.std(savings, ddof=1) / np.sqrt(6) < 10 / 137


def test_a_large_source_trial_has_a_bounded_grid_and_keeps_its_effect():
    generator = np.random.default_rng(4)
    arm, end = generator.integers(2, size=20_000), generator.uniform(0.5, 2, 20_000)
    time = generator.exponential(1 + arm)
    table = pd.DataFrame({"time": np.minimum(time, end), "event": 1 * (time < end), "arm": arm})
    trial = loaded(table.assign(site=0), "survival", 1.0)
    curves, y = curves_of(trial), trial.reduced.outcome
    assert len(curves.times) < 2 * POINTS
    assert curves.effect(1) == pytest.approx(y[arm == 1].mean() - y[arm == 0].mean())
