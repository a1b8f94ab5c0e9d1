import random
import sys
import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from semitrial import InputError
from semitrial.analysis.user_functions import (
    UserFunctionWarning,
    check_own,
    estimate_own,
    live_function,
    load_own,
)
from semitrial.estimators.spec import OwnFunction
from semitrial.estimators.trials import Trials
from semitrial.outcomes import CONTINUOUS, KINDS

SEEDS = [11, 12, 13]


@pytest.fixture
def trials():
    generator = np.random.default_rng(1)
    rows = generator.integers(5, size=(3, 8))
    outcome, covariates = generator.normal(size=(3, 8)), generator.normal(size=(5, 2))
    return Trials(outcome, generator.random((3, 8)) < 0.5, 2, rows % 2, 2, covariates, rows)


def estimate_each(function, trials, seeds, **args):
    return estimate_own(live_function(function, **args), trials, seeds, trials.outcome)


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
        ((1, 2, 3, 4), "two numbers"),
        *(((1, 2, df), "degrees of freedom") for df in (0, 0.04, np.nan)),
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


def test_a_third_number_is_the_degrees_of_freedom(trials):
    results = iter([(2, 1, 7.5), (2, 1), (2, 1, np.inf)])
    fit = estimate_each(lambda *_: next(results), trials, SEEDS)
    assert fit.df[:, 0].tolist() == [7.5, np.inf, np.inf]


def test_each_call_gets_its_own_copy_of_the_args(trials):
    def popping(*_, sizes):
        return sizes.pop(), 1

    assert estimate_each(popping, trials, SEEDS, sizes=[1, 2, 3]).estimate.tolist() == [[3]] * 3


def test_extras_are_asked_for_by_name(trials):
    seen = []

    def asking(y, a, s, x, rng, names, *, allocation):
        seen.append((s, names, allocation))
        return rng.random(), 1

    arm = np.tile([0, 1, 2, 0], (3, 2))
    shares = np.array([[0.5, 0.25, 0.25], [0.1, 0.3, 0.6]])
    trials = replace(trials, arm=arm, arm_count=3, names=("age", "bmi"), allocation=shares)
    fit = estimate_each(asking, trials, SEEDS)
    assert fit.estimate[:, 0].tolist() == [np.random.default_rng(seed).random() for seed in SEEDS]
    expected = np.array([[1 / 3, 3 / 4], [1 / 3, 6 / 7]] * 3)
    for (strata, names, allocation), chances in zip(seen, expected, strict=True):
        assert names == ["age", "bmi"]
        assert allocation == pytest.approx(chances[strata])


def test_without_a_design_the_allocation_is_each_stratums_observed_share(trials):
    def excess(y, a, s, x, allocation):
        return np.abs(np.bincount(s, a - allocation)).max(), 1

    assert estimate_each(excess, trials, SEEDS).estimate == pytest.approx(0)


def test_a_default_or_a_value_in_args_is_not_replaced_by_an_extra(trials):
    def released(y, a, s, x, names, allocation=0.25):
        return allocation, names

    fit = estimate_each(released, trials, SEEDS, names=4)
    assert (fit.estimate[0, 0], fit.se[0, 0]) == (0.25, 4)


def test_the_callers_generators_are_left_as_they_were(trials):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002

    before = states()
    estimate_each(lambda *_: (0, 1), trials, [5, 6, 7])
    assert states() == before


@pytest.mark.parametrize(
    ("parameters", "args", "message"),
    [
        ("y, a, s", {}, "must take four arguments first"),
        ("y, a, s, *, x", {}, "It takes y, a and s"),
        ("y, a, s, x, trees", {}, "needs a value for 'trees'"),
        ("y, a, s, x, time", {}, "can also ask for names, allocation or rng"),
        ("y, a, s, x, trees=1", {"tree": 2}, "Did you mean 'trees'"),
        ("y, a, s, x, **more", {"s": 2}, "receives the strata there"),
    ],
)
def test_a_wrong_signature_is_refused(parameters, args, message):
    with pytest.raises(InputError, match=message):
        check_own(OwnFunction("a.py", "f", f"def f({parameters}): pass", args), CONTINUOUS)


@pytest.mark.parametrize("kind", KINDS.values())
def test_a_sound_signature_is_accepted_for_any_outcome(kind):
    fields = "time, event, " if kind.folder == "survival" else ""
    source = f"def f(*data, {fields}rng, trees, depth=2, **more): pass"
    check_own(OwnFunction("a.py", "f", source, {"trees": 1, "other": 2}), kind)


@pytest.mark.parametrize("action", ["ignore", "error", "once"])
def test_each_distinct_warning_of_each_call_is_raised_once(trials, action):
    source = (
        "import warnings, numpy\nwarnings.simplefilter('ignore')\n"
        "def f(*data):\n"
        "    for _ in 'ab': warnings.warn('no\\n  fit')\n"
        "    return numpy.log(0), 1"
    )
    with warnings.catch_warnings(record=True, action=action) as caught:
        estimate_own(OwnFunction("a.py", "f", source), trials, SEEDS, trials.outcome)
    texts = ["UserWarning: no fit", "RuntimeWarning: divide by zero encountered in log"]
    assert [str(warning.message) for warning in caught] == texts * 3
    assert {warning.category for warning in caught} == {UserFunctionWarning}


def test_a_file_can_turn_its_warnings_into_failures(trials):
    source = "from warnings import *\nfilterwarnings('error', 'no')\nf = lambda *_: warn('no')"
    before = warnings.filters.copy()
    fit = estimate_own(OwnFunction("a.py", "f", source), trials, SEEDS, trials.outcome)
    assert set(fit.failure.flat) == {"UserWarning: no"}
    assert warnings.filters == before
