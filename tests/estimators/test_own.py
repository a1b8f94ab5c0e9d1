import random
import sys
from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from semitrial import InputError
from semitrial.analysis.user_functions import load_own
from semitrial.analysis.user_functions.estimating import estimate_each
from semitrial.estimators.spec import OwnFunction
from semitrial.estimators.trials import Trials

SEEDS = [11, 12, 13]


@pytest.fixture
def trials():
    generator = np.random.default_rng(1)
    rows = generator.integers(5, size=(3, 8))
    outcome, covariates = generator.normal(size=(3, 8)), generator.normal(size=(5, 2))
    return Trials(outcome, generator.random((3, 8)) < 0.5, 2, rows % 2, 2, covariates, rows)


def test_the_function_gets_each_trial(trials):
    seen = []
    fit = estimate_each(lambda *data: (seen.append(data), (len(seen), 0.5))[1], trials, SEEDS)
    assert (fit.estimate[:, 0].tolist(), fit.se[:, 0].tolist()) == ([1, 2, 3], [0.5] * 3)
    assert fit.failure[:, 0].tolist() == [""] * 3
    for index, (y, a, s, x) in enumerate(seen):
        assert_array_equal(y, trials.outcome[index])
        assert_array_equal(a, trials.arm[index])
        assert_array_equal(s, trials.stratum[index])
        assert_array_equal(x, trials.covariates[trials.rows[index]])
        assert a.dtype.kind == "i"


def test_the_function_cannot_change_the_data(trials):
    def overwrite(*data):
        for values in data:
            values[:] = 0
        return 0, 1

    before = deepcopy(trials)
    assert estimate_each(overwrite, trials, SEEDS).failure[:, 0].tolist() == [""] * 3
    for name in ("outcome", "arm", "stratum", "covariates"):
        assert_array_equal(getattr(trials, name), getattr(before, name))


def test_global_generators_follow_each_trials_seed(trials):
    def noisy(*_):
        return np.random.random(), 1 + random.random()  # noqa: NPY002

    forward, backward = (estimate_each(noisy, trials, seeds) for seeds in (SEEDS, SEEDS[::-1]))
    assert_array_equal(forward.estimate, backward.estimate[::-1])
    assert_array_equal(forward.se, backward.se[::-1])
    assert len(set(forward.estimate.flat)) == len(set(forward.se.flat)) == 3


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: sys.exit("no\n  fit"), "SystemExit: no fit"),
        (lambda: sys.exit("x" * 999), "SystemExit: " + "x" * 188),
    ],
)
def test_an_exception_fails_only_its_own_trial(trials, action, message):
    fit = estimate_each(
        lambda y, *_: action() if y[0] == trials.outcome[1, 0] else (2, 1), trials, SEEDS
    )
    assert fit.failure[:, 0].tolist() == ["", message, ""]
    assert_array_equal([fit.estimate[:, 0], fit.se[:, 0]], [[2, np.nan, 2], [1, np.nan, 1]])


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "two numbers"),
        (1.0, "two numbers"),
        ((1, 2, 3), "two numbers"),
        ("12", "two numbers"),
        (b"12", "two numbers"),
        ({1.0, 2.0}, "two numbers"),
        ({1: 0.3, 2: 0.1}, "two numbers"),
        ((np.ones(2), 1), "two numbers"),
        ((np.complex128(1 + 1j), 1), "two numbers"),
        ((np.nan, 1), "estimate is not finite"),
        ((np.inf, 1), "estimate is not finite"),
        *(((1, se), "standard error") for se in (0, -1, np.nan, np.inf)),
    ],
)
def test_a_bad_return_is_a_failure(trials, result, message):
    fit = estimate_each(lambda *_: result, trials, SEEDS)
    assert all(message in failure for failure in fit.failure.flat)
    assert np.isnan([fit.estimate, fit.se]).all()


@pytest.mark.parametrize("result", [[2, 1], np.array([2.0, 1.0]), (np.float32(2), np.array(1))])
def test_any_ordered_pair_of_numbers_will_do(trials, result):
    fit = estimate_each(lambda *_: result, trials, SEEDS)
    assert_array_equal([fit.estimate[:, 0], fit.se[:, 0]], [[2] * 3, [1] * 3])


def test_loading_runs_the_given_source():
    source = (
        "from dataclasses import dataclass\n"
        "@dataclass\nclass Fit:\n    value: 'int'\n"
        "def mine():\n    return Fit({}).value\n"
    )
    assert [load_own(OwnFunction("a.py", "mine", source.format(k)))() for k in (1, 2)] == [1, 2]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def mine(:", "mine.py could not be loaded: SyntaxError"),
        ("import not_a_package", "installed packages, and the files that `depends` lists"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("def mines(): pass", "no function 'mine'. Did you mean 'mines'"),
        ("mine = 3", "no function 'mine'"),
    ],
)
def test_a_file_that_cannot_be_used(source, message):
    with pytest.raises(InputError, match=message):
        load_own(OwnFunction("mine.py", "mine", source))
