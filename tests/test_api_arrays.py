"""NumPy arrays skip pandas, and most columns skip the closer checks. Neither changes an answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import semitrial
from semitrial import InputError
from semitrial.api import arrays
from semitrial.base.stratification import stratify
from semitrial.trial.copies import is_rescaled, may_be_rescaled
from semitrial.values.rounding import levelled, nested_groups

N = 120
_generator = np.random.default_rng(1)
X = _generator.normal(size=(N, 3))
A = _generator.permutation(np.arange(N) % 2)
Y = X[:, 0] + A + _generator.normal(size=N)
S = _generator.integers(3, size=N)
TRIAL = {"outcome": Y, "treatment": A, "strata": S, "covariates": X}


def answer(given):
    try:
        return semitrial.estimate(**given)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    "changes",
    [
        {"treatment": A == 1, "strata": S > 0, "covariates": X > 0},
        {"outcome": Y[:, None], "strata": np.c_[9 - S, X[:, 1] > 0], "covariates": X[:, 0]},
        {"strata": S.astype(np.uint8), "covariates": X.astype(np.float32)},
        {"strata": np.empty((N, 0), int), "covariates": X[:, :0]},
        {"outcome": X},
        {"outcome": np.where(S == 1, np.nan, Y)},
        {"covariates": np.where(X > 2, np.inf, X)},
        {"covariates": X * 1e-70},
        {"covariates": np.c_[X, 3 - 2 * A]},
        {"covariates": np.c_[X, Y * 1e50, A]},
        {"covariates": np.zeros((N, 2001))},
    ],
)
def test_arrays_get_the_answer_of_data_frames(changes):
    given = TRIAL | changes
    assert answer(given) == answer({name: pd.DataFrame(each) for name, each in given.items()})


@pytest.mark.parametrize("unit", [1e-59, 0.1, 1e59])
@pytest.mark.parametrize(
    "original",
    [
        pytest.param(Y, id="varied"),
        pytest.param(0.1 + np.arange(N) % 3, id="constant in the rows that are screened"),
        pytest.param(np.where(np.arange(N) == 1, 1e9, Y), id="with an outlier"),
    ],
)
def test_the_screen_passes_every_copy(original, unit):
    columns = unit * np.c_[X, original, 0.3 - original.astype(np.float32), np.arange(N) == 1]
    copies = np.array([is_rescaled(column, original) for column in columns.T])
    passed = may_be_rescaled(columns, original[:, None])
    assert copies[3]
    assert passed[copies].all()
    assert passed[:3].all() == (np.ptp(original[::3]) == 0)


def test_the_screen_passes_every_column_with_noise():
    noise = 1 + 1e-15 * _generator.integers(3, size=N)
    single = np.where(X[:, 1] > 0, 0.1, float(np.float32(0.1)))
    places = S == 1, (S == 2) & (A == 0), S >= 0
    noisy = [np.where(here, own, X[:, 0]) for here in places for own in (noise, noise - 1, single)]
    columns = np.column_stack([*noisy, X, X * (X > 1)])
    expected = np.column_stack([levelled(column, nested_groups(S, A)) for column in columns.T])
    assert (expected != columns).any(axis=0).tolist() == [True] * 9 + [False] * 6
    assert_array_equal(arrays.without_noise(columns, S, A), expected)


def test_strata_are_numbered_in_the_order_of_their_levels():
    table = _generator.integers(4, size=(N, 3))
    codes, strata = stratify([(column, "abcd") for column in table.T], N)
    levels, expected = np.unique(table, axis=0, return_inverse=True)
    assert_array_equal(codes, expected.ravel())
    assert_array_equal(strata.levels, levels)
