"""A Python function as a method of `semitrial.analyze`, and how an analysis shows in a notebook."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import ROOT, write_study

import semitrial
from semitrial.study.one_trial import analyse_trial

TRIAL = pd.read_csv(ROOT / "tests/data/inputs/clean.csv")
ROLES = {"outcome": "score", "treatment": "arm", "treated": "Drug", "continuous": "age"}


def welch(outcome, treatment, strata, covariates, times=1):
    test = stats.ttest_ind(outcome[treatment == 1], outcome[treatment == 0], equal_var=False)
    difference = outcome[treatment == 1].mean() - outcome[treatment == 0].mean()
    return times * difference, difference / test.statistic, test.df


def test_a_function_stands_beside_the_built_in_methods():
    twice = {"function": welch, "name": "twice", "args": {"times": 2}}
    result = semitrial.analyze(TRIAL, **ROLES, method=[welch, "crude", twice], variance="hc3")
    rows = result.estimates.set_index("method")
    assert list(rows.index) == ["welch", "crude:hc3", "twice"]
    assert rows.estimate.to_list() == pytest.approx(rows.estimate.iloc[1] * np.array([1, 1, 2]))
    arms = (TRIAL.score[TRIAL.arm == arm] for arm in ("Drug", "Placebo"))
    assert rows.p_value.welch == pytest.approx(stats.ttest_ind(*arms, equal_var=False).pvalue)


def test_a_function_can_join_a_studys_analysis(tmp_path):
    result = semitrial.analyze(write_study(tmp_path), method=["unadjusted", welch])
    alone = semitrial.analyze(TRIAL, **ROLES, method=welch)
    assert result.estimates.estimate[1] == alone.estimates.estimate[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": welch, "contrast": "ratio"}, "welch gives a difference, and the contrast is"),
        ({"method": [welch, welch]}, "Two methods are called 'welch'"),
        ({"method": lambda y, a: (0, 1)}, "must take four arguments first"),
        ({"method": {"function": welch, "args": {"time": 2}}}, "Did you mean 'times'"),
        ({"method": {"function": "welch"}}, "has a Python `function`"),
        ({"method": {"function": welch, "name": "ustat"}}, "'ustat' is a built-in estimator"),
        ({"method": lambda *trial: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(semitrial.InputError, match=message):
        semitrial.analyze(TRIAL, **ROLES, **options)


def test_a_declared_ratio_is_a_logarithm():
    method = {"function": lambda *trial: (np.log(2), 0.1), "contrast": "ratio"}
    result = semitrial.analyze(TRIAL, **ROLES, method=method, contrast="ratio")
    assert result.estimates.estimate[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("randomization", "treated"),
    [(None, None), ({"allocation": 0.6}, 0.6), ({"allocation": 0.8}, None)],
)
def test_a_studys_allocation_is_the_trials_only_if_stated_and_plausible(
    tmp_path, randomization, treated
):
    stated = randomization and randomization | {"scheme": "simple"}
    request = analyse_trial({"file": str(write_study(tmp_path, randomization=stated))}).request
    shares = request.allocation(["a", "b"])
    assert shares is None if treated is None else shares[:, 1].tolist() == [treated] * 2


def test_a_notebook_shows_the_table_of_effects():
    result = pickle.loads(pickle.dumps(semitrial.analyze(TRIAL, **ROLES, method=welch)))
    row = next(line for line in result._repr_markdown_().splitlines() if "(primary)" in line)
    assert float(row.split("|")[2]) == pytest.approx(result.estimates.estimate[0], abs=0.05)


def test_a_function_gets_the_terms_names_and_the_stated_allocation(tmp_path):
    seen = {}

    def asks(outcome, treatment, strata, covariates, names, allocation):
        seen.update(names=names, allocation=set(allocation))
        return 0, 1

    design = {"scheme": "simple", "allocation": 0.6}
    result = semitrial.analyze(write_study(tmp_path, randomization=design), method=asks)
    assert seen == {"names": list(result.terms), "allocation": {0.6}}
