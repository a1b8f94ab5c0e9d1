import numpy as np
import pandas as pd
import pytest
from literal import literal_estimate
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import semitrial
from semitrial import EstimationError, InputError
from semitrial.randomization.schemes import SCHEMES

N = 90
_generator = np.random.default_rng(1)
X = _generator.normal(size=(N, 3))
A = _generator.permutation(np.arange(N) % 2)
Y = X[:, 0] + 0.4 * A + _generator.normal(size=N)
SITE = np.array(["north", "south"])[np.arange(N) % 2]
SEX = np.arange(N) // 45
GRADE = _generator.integers(3, size=N)
TRIAL = {"outcome": Y, "treatment": A, "strata": SITE, "covariates": X}


def estimate(**changes):
    fit = semitrial.estimate(**TRIAL | changes)
    return fit.estimate, fit.se


def spoiled(values, value):
    values = values.astype(object if value is None else float)
    values.flat[7] = value
    return values


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_the_default_is_ustat_with_wald_inference(level):
    fit = semitrial.estimate(Y, A, SITE, X, level=level)
    value, se = literal_estimate(Y, A, SITE, X, "ustat")
    assert (fit.method, fit.n, fit.level) == ("ustat", N, level)
    assert_allclose([fit.estimate, fit.se], [value, se], rtol=1e-10)
    assert_allclose(fit.ci, stats.norm.interval(level, value, se), rtol=1e-10)
    assert_allclose(fit.p_value, 2 * stats.norm.sf(abs(value) / se), rtol=1e-10)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda values: pd.DataFrame(values, index=np.arange(N)[::-1]),
        lambda values: pd.DataFrame(values).convert_dtypes().squeeze(),
    ],
)
def test_lists_arrays_and_pandas_agree(convert):
    converted = {name: convert(values) for name, values in TRIAL.items()}
    assert_allclose(estimate(**converted), estimate(), rtol=1e-12)


@pytest.mark.parametrize(
    ("given", "same"),
    [
        ({"treatment": A == 1}, {}),
        ({"strata": None}, {"strata": np.zeros(N)}),
        ({"strata": pd.Categorical(SITE, ["south", "unused", "north"])}, {}),
        ({"strata": pd.DataFrame({"a": SITE, "b": SEX})}, {"strata": SITE + SEX.astype(str)}),
        ({"covariates": None}, {"method": "unadjusted"}),
        ({"covariates": X[:, 0]}, {"covariates": X[:, :1]}),
    ],
)
def test_other_ways_to_say_the_same(given, same):
    assert_allclose(estimate(**given), estimate(**same), rtol=1e-12)


@pytest.mark.parametrize("names", [["age", "grade"], ["same", "same"]])
def test_a_category_column_becomes_indicators(names):
    frame = pd.DataFrame({0: X[:, 0], 1: pd.Categorical(GRADE)}).set_axis(names, axis=1)
    indicators = np.column_stack([X[:, 0], GRADE == 1, GRADE == 2])
    assert_allclose(estimate(covariates=frame), estimate(covariates=indicators), rtol=1e-12)


@pytest.mark.parametrize("method", ["ustat", "ustat_leverage", "ols", "loo_ridge"])
@pytest.mark.parametrize("unit", [1e-59, 1e59])
def test_the_most_extreme_units_that_are_accepted(method, unit):
    scaled = estimate(outcome=Y * unit, covariates=X / unit, method=method)
    assert_allclose(np.divide(scaled, unit), estimate(method=method), rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outcome": Y[1:]}, "differ in length: outcome 89, treatment 90"),
        *(({"outcome": bad}, "each patient") for bad in ([], 3.0, np.array(3.0), "y", set(Y))),
        ({"covariates": {"age": X[:, 0]}}, "a list, an array or a pandas object"),
        ({"covariates": X[:, :, None]}, "one row for each patient"),
        ({"outcome": X}, "one column, not 3"),
        ({"outcome": spoiled(Y, np.nan)}, "outcome has a missing value at position 7"),
        ({"outcome": np.ma.masked_equal(Y, Y[7])}, "missing value at position 7"),
        ({"strata": spoiled(SITE, None)}, "strata has a missing value at position 7"),
        ({"covariates": spoiled(X, np.nan)}, "column 1 has a missing value at position 2"),
        ({"covariates": spoiled(X, -np.inf)}, "not finite"),
        ({"covariates": X * [1, 1e-170, 1]}, "Change their unit"),
        ({"outcome": Y * 1e170}, "Change their unit"),
        ({"covariates": SITE}, 'dtype "category"'),
        ({"covariates": pd.date_range("2020", periods=N)}, "real numbers"),
        ({"outcome": Y + 1j}, "real numbers"),
        *(({"treatment": bad}, "both 1") for bad in (A + 1, 2 * A - 1, np.ones(N), GRADE)),
        ({"outcome": pd.Series(Y), "treatment": pd.Series(A)[::-1]}, "different pandas indexes"),
        ({"method": "ustats"}, "Did you mean 'ustat'"),
        ({"method": ["ols"]}, "There is no method"),
        ({"method": "ustat_oracle"}, "studies only"),
        ({"level": 95}, "between 0 and 1"),
        ({"level": "95%"}, "level must be a number"),
    ],
)
def test_estimate_refuses_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        estimate(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"strata": np.where(np.arange(N) == 0, "west", SITE)},
            "fewer than two.*'west'.*ancova.*pool_strata",
        ),
        ({"covariates": np.eye(N), "method": "ols"}, "no residual degree.*'north'.*use ustat"),
        ({"outcome": np.full(N, 0.1)}, "not positive.*outcome varies"),
        ({"outcome": Y + 9, "covariates": X + 9, "method": "ustat_raw"}, "mean zero"),
    ],
)
def test_a_failure_names_its_cause_and_a_remedy(changes, message):
    with pytest.raises(EstimationError, match=message):
        estimate(**changes)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_randomize_follows_its_seed(scheme):
    arms = semitrial.randomize(SITE, scheme, seed=1)
    assert (arms.shape, arms.dtype.kind, set(arms)) == ((N,), "i", {0, 1})
    again = semitrial.randomize(pd.Series(SITE), scheme, seed=np.random.default_rng(1))
    assert_array_equal(arms, again)
    assert not np.array_equal(arms, semitrial.randomize(SITE, scheme, seed=2))


def test_randomize_defaults_to_blocks_of_six():
    blocks = semitrial.randomize(SITE, "block", block_size=6, allocation=0.5, seed=1)
    assert_array_equal(semitrial.randomize(SITE, seed=1), blocks)


def test_allocation_by_stratum_on_several_variables():
    shares = {("a", 0): 0.25, ("a", 1): 0.5, ("b", 0): 0.75, ("b", 1): 0.25}
    frame = pd.DataFrame([*shares] * 8)
    arms = semitrial.randomize(frame, block_size=4, allocation=shares, seed=1)
    assert pd.Series(arms).groupby([frame[0], frame[1]]).mean().to_dict() == shares


def test_the_coins_settings_are_used():
    weights = {"overall": 1, "stratum": 0, "margins": 0}
    arms = semitrial.randomize(GRADE, "hu_hu", probability=1, weights=weights, seed=1)
    assert set(arms.reshape(-1, 2).sum(axis=1)) == {1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strata": []}, "each patient"),
        ({"strata": 90}, "each patient"),
        ({"strata": spoiled(SITE, None)}, "missing value"),
        ({"scheme": "minimisation"}, "Did you mean 'minimization'"),
        *(({"block_size": bad}, "whole numbers") for bad in (4.5, "4", [[2, 4], [2]])),
        ({"block_size": 5}, "Did you mean 4 or 6"),
        *(({"allocation": bad}, "must be a number") for bad in ("2:1", [0.5], {"north": "half"})),
        ({"strata": SEX, "allocation": {0: 0.5, "0": 1 / 3, 1: 0.5}}, "twice"),
        ({"scheme": "hu_hu", "probability": "high"}, "must be a number"),
        ({"scheme": "hu_hu", "weights": ["overall", "stratum", "margins"]}, "must be a dict"),
        ({"scheme": "hu_hu", "weights": {"overall": "1"}}, "must be a number"),
        *(({"seed": bad}, "seed must be") for bad in (-1, 1.5, "one")),
    ],
)
def test_randomize_refuses_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        semitrial.randomize(**{"strata": SITE} | changes)
