"""The estimators against frozen values, and against their literal forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from literal import WITH_ORACLES, literal_diagonal_term, literal_estimate
from numpy.testing import assert_allclose

import semitrial
from semitrial.estimators.trials import Moments

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
EXPECTED = list(pd.read_csv(REFERENCE / "expected.csv").itertuples(index=False, name=None))
NOT_OLS = [method for method in WITH_ORACLES if method != "ols"]


@pytest.mark.parametrize(("case", "method", "estimate", "variance"), EXPECTED)
def test_reference_values(case, method, estimate, variance):
    data = pd.read_csv(REFERENCE / f"{case}.csv")
    arguments = data["y"], data["a"], data["stratum"], data.filter(regex="^x"), method
    fit = semitrial.estimate(*arguments)
    assert_allclose([fit.estimate, fit.se**2], [estimate, variance], rtol=1e-8)
    literal, literal_se = literal_estimate(*arguments)
    assert_allclose([literal, literal_se**2], [estimate, variance], rtol=1e-8)


@pytest.mark.parametrize("method", WITH_ORACLES)
@pytest.mark.parametrize("p", [0, 1, 4, 12])
def test_literal_forms(make_trial, method, p):
    trial = make_trial(seed=p, p=p)
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-10)


@pytest.mark.parametrize("method", NOT_OLS)
def test_more_covariates_than_patients(make_trial, method):
    trial = make_trial(seed=1, p=30, arms=((9, 12), (11, 8)))
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-9)


@pytest.mark.parametrize("method", NOT_OLS)
@pytest.mark.parametrize("seed", range(4))
def test_arms_of_two(make_trial, method, seed):
    trial = make_trial(seed, p=2, arms=((2, 9), (30, 30), (7, 2)))
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-9)


@pytest.mark.parametrize("method", ["ols", "ols_gram", "ustat", "ustat_raw", "ustat_oracle"])
def test_without_covariates_nothing_is_adjusted(make_trial, method):
    trial = make_trial(seed=2, p=0)
    assert_allclose(trial.ours(method), trial.ours("unadjusted"), rtol=1e-12)


def test_the_oracle_given_sample_moments_is_ustat(make_trial):
    trial = make_trial(seed=3)
    strata = [trial.x[trial.s == code] for code in range(3)]
    means = np.array([x.mean(axis=0) for x in strata])
    moments = Moments(means, np.array([np.cov(x.T, ddof=0) for x in strata]))
    oracle = trial._replace(moments=moments).ours("ustat_oracle")
    assert_allclose(oracle, trial.ours("ustat"), rtol=1e-10)


def test_diagonal_term(make_trial):
    trial = make_trial(seed=4)
    expected = literal_diagonal_term(trial.y, trial.a, trial.s, trial.x)
    assert_allclose(trial.fit("ols_gram").biases["diagonal_term"], [[expected]], rtol=1e-10)
