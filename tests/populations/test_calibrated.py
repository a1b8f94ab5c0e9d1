"""The calibrated and observed populations, and the size of an outcome model."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from semitrial.base.stratification import stratify
from semitrial.errors import InputError
from semitrial.outcomes import gam, kind_of
from semitrial.simulation.populations import features
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.populations.fitted import observed_population
from semitrial.trial.patients import Trial
from semitrial.trial.terms import Variables


def generated(generator, n, slope, binary=False, p=10):
    """Four of the covariates predict the outcome. The strata do not."""
    x, arm = generator.standard_normal((n, p)), np.arange(n) % 2
    stratum, strata = stratify([(generator.integers(2, size=n), ["a", "b"])], n)
    signal = slope * x[:, :4].sum(axis=1) / 2 + 0.3 * arm
    y = signal + generator.standard_normal(n)
    if binary:
        y = (generator.random(n) < expit(signal - 0.8)) * 1.0
    names = [f"x{j}" for j in range(p)]
    variables = Variables(names, [], [], x, names)
    return Trial(y, kind_of(y), arm, ["C", "T"], stratum, strata, variables, n, {}, [])


def saving(x, means, noise):
    """Of one linear fit for both arms, from each arm's (2, patients) means and its noise."""
    design = np.column_stack([np.ones(len(x)), x])
    fitted = design @ np.linalg.lstsq(design, means.mean(axis=0))[0]
    return 1 - ((means - fitted).var(axis=1) + noise).sum() / (means.var(axis=1) + noise).sum()


@pytest.mark.parametrize(
    ("binary", "slope", "r2"),
    [(0, 0, 0), (0, 0.5, 0.2), (0, 1, 0.5), (1, 0, 0), (1, 1.2, 0.2), (1, 3.5, 0.5)],
)
def test_the_saving_and_the_sd_are_the_true_ones(binary, slope, r2):
    generator = np.random.default_rng(2025)
    x = generator.standard_normal((400_000, 1))
    means = slope * x.T + [[0], [0.3]]
    means = expit(means - 0.8) if binary else means
    noise = (means * (1 - means)).mean(axis=1) if binary else np.ones(2)
    truth, sd = saving(x, means, noise), np.sqrt(means.var(axis=1) + noise).mean()
    assert truth == pytest.approx(r2, abs=0.01)

    found = []
    for _ in range(120):  # for a Monte Carlo error of half a point
        trial = generated(generator, 200, slope, binary)
        population = calibrate(trial, None, "residuals")
        means = trial.kind.mean(np.array(population.model.predictors))
        x = np.column_stack([trial.variables.values, trial.stratum])
        noise = np.square(population.model.sds) - means.var(axis=1)
        found.append([saving(x, means, noise), np.mean(population.model.sds)])
    mean_saving, mean_sd = np.mean(found, axis=0)
    print(f"saving {mean_saving:.3f} for {truth:.3f}; SD {mean_sd / sd:.3f} times the true one")
    assert mean_saving == pytest.approx(truth, abs=0.02)
    assert mean_sd == pytest.approx(sd, rel=0.02)


def test_draws_have_the_stated_moments_and_keep_the_spread_of_their_neighbours():
    generator = np.random.default_rng(1)
    trial = generated(generator, 1000, 0)
    mean = 2 * trial.variables.values[:, 0]
    trial = replace(trial, outcome=mean + np.where(mean > 0, 3, 1) * trial.outcome)
    population = calibrate(trial, None, "residuals")
    draws = population.draw(generator, count := 400_000)
    predictor = population.model.predictors[0][draws["patient"]]
    y = population.model.potential(draws, 0, predictor)
    assert y.mean() == pytest.approx(population.model.means[0], abs=4 * y.std() / count**0.5)
    assert y.std() == pytest.approx(population.model.sds[0], rel=0.01)
    noise = y - predictor
    assert noise[predictor > 1].std() > 2 * noise[predictor < -1].std()


def test_observed_patients_are_drawn_once_with_their_own_outcomes():
    trial = generated(generator := np.random.default_rng(2), 100, 1)
    population = observed_population(trial)
    draws = population.draw(generator, 100)
    assert sorted(draws["patient"]) == list(range(100))
    control, treated = (
        population.model.potential(draws, a, population.model.predictors[a]) for a in (0, 1)
    )
    gap = trial.outcome[trial.arm == 1].mean() - trial.outcome[trial.arm == 0].mean()
    np.testing.assert_allclose(control, trial.outcome - gap * trial.arm)
    np.testing.assert_array_equal(control, treated)


def test_no_fit_is_chosen_past_the_pole_of_the_gcv():
    trial, rows = generated(np.random.default_rng(3), 40, 1, p=14), np.ones(40, dtype=bool)
    arguments = features.build_features(trial, ["splines"]), trial.outcome, rows, trial.kind
    fits = [gam.fit_arm(*arguments, smoothing) for smoothing in gam.SMOOTHING]
    assert 1.4 * min(fits, key=lambda fit: fit.score).edf > 40
    assert 1.4 * gam.fit_best(*arguments).edf < 40


def test_trying_every_smoothing_takes_little_more_memory_than_one():
    trial = generated(np.random.default_rng(4), 3000, 1)
    design = features.build_features(trial, ["linear", "splines"])

    def peak(smoothing):
        gc.disable()  # a job seldom collects
        tracemalloc.start()
        try:
            gam.fit_best(design, trial.outcome, np.ones(3000, dtype=bool), trial.kind, smoothing)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
            gc.enable()

    assert peak(gam.SMOOTHING) - peak(gam.SMOOTHING[:1]) < 8 * 3000 * design.coefficients


def test_a_model_that_is_cut_down_for_its_size_says_so(monkeypatch):
    trial = generated(np.random.default_rng(4), 600, 1)
    assert not calibrate(trial, None, "residuals").facts.notes
    monkeypatch.setattr(features, "_CALIBRATED_CELLS", 10_000)
    monkeypatch.setattr(gam.GamCalibration, "most_cells", 10_000)
    facts = calibrate(trial, None, "residuals").facts
    assert len(facts.blocks) == 2
    splines, interactions = map(str, facts.notes)
    assert "is linear" in splines
    assert "interactions" in interactions


def test_a_large_trial_gets_a_bounded_model_and_no_larger_one_by_request():
    trial = generated(np.random.default_rng(4), 40_000, 1, p=60)
    for default, cells in ((features.default_groups, 20e6), (features.calibrated_groups, 12e6)):
        groups = default(trial, notes := [])
        assert 40_000 * features.coefficients(trial, groups) <= cells
        assert len(notes) == 1
    with pytest.raises(InputError, match="coefficients in the outcome model"):
        features.check_size(trial, ["linear", "products"])
