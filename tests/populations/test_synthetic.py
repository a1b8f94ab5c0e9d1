"""The synthetic models against large samples, and against the paper's formulas written plainly."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from semitrial.estimators.spec import Covariates
from semitrial.simulation.populations.synthetic import build_synthetic

N = 200_000


def large_sample(population, p):
    draws = {k: v[None] for k, v in population.draw(np.random.default_rng(1), N).items()}
    own, padding = (lambda seed=seed: [np.random.default_rng(seed)] for seed in (2, 3))
    predictors, (terms,) = population.sample(draws, [Covariates(p=p)], own, padding)
    return draws, (predictors, terms.table)


def z_scores(values, expected):
    return np.abs(values.mean(axis=0) - expected) / stats.sem(values)


@pytest.mark.parametrize("tails", ["multivariate", "independent"])
@pytest.mark.parametrize("model", ["model1", "model2", "figure1"])
def test_effect_moments_and_means(model, tails):
    population = build_synthetic(model, tails, seed=5)
    draws, ((mean0, mean1), x) = large_sample(population, p=32)
    y0, y1 = (
        population.model.potential(draws, 0, mean0)[0],
        population.model.potential(draws, 1, mean1)[0],
    )
    stratum = draws["stratum"][0]
    assert z_scores(np.column_stack([y0, y1]), population.model.means).max() < 4
    assert z_scores(y1 - y0, effect := np.diff(population.model.means)[0]) < 4
    assert z_scores(stratum[:, None] == np.arange(4), [0.2, 0.2, 0.3, 0.3]).max() < 4

    mean, covariance = population.moments(Covariates(p=32))
    assert z_scores(x, mean[0]).max() < 4.5
    for column in (0, 15, 31):
        assert z_scores(x * x[:, [column]], covariance[0, column]).max() < 4.5

    x0, index = x[:, :30], np.arange(30)
    if model == "model2":
        control = -1 + 1.5 * x0.sum(axis=1) - 2 * x0[:, 0] ** 2
        treated = -3 + 0.5 * x0.sum(axis=1) + 2 * x0[:, 1] ** 2 + 0.5 * x0[:, 2] ** 4
        assert z_scores(expit(treated) - expit(control), effect) < 4
        assert stats.sem(np.diff(population.integrals)) < 2e-4
    else:
        scale = 0.1 ** np.abs(index[:, None] - index) if model == "model1" else np.eye(30)
        beta = population.columns["beta"]
        control = stratum + 1 + 2 * x0 @ beta - 0.5 * x0[:, 3] ** 2
        treated = stratum + 1 + 0.05 * np.einsum("ij,ij->i", x0 @ np.linalg.inv(scale), x0)
        assert np.linalg.norm(beta) == pytest.approx(1)
        assert effect == pytest.approx(10 / 3)
        assert z_scores((y0 - control) ** 2, 0.01) < 4
    np.testing.assert_allclose([mean0[0], mean1[0]], [control, treated], atol=1e-8)


@pytest.mark.parametrize(("tails", "dependent"), [("multivariate", True), ("independent", False)])
def test_only_the_multivariate_t_ties_the_sizes_of_its_coordinates(tails, dependent):
    x = large_sample(build_synthetic("figure1", tails, seed=5), p=2)[1][1]
    correlation = stats.spearmanr(np.abs(x)).statistic
    assert (abs(correlation) > 4 / np.sqrt(N)) == dependent
    assert stats.kstest(x[:, 0], stats.t(5).cdf).pvalue > 1e-4


def test_a_larger_p_keeps_the_columns_of_a_smaller():
    population = build_synthetic("model1", "multivariate", seed=5)
    small, large = (large_sample(population, p)[1][1] for p in (31, 33))
    np.testing.assert_array_equal(small, large[:, :31])
