"""`semitrial.analyze`, and what it shares with the command."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from generated import frame, liver
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import semitrial
from semitrial import EstimationError, InputError
from semitrial.analysis.multiplicity import holm
from semitrial.cli import main

ROLES = {"outcome": "y", "treatment": "arm", "strata": "site", "continuous": ["x1", "x2"]}
THREE = ROLES | {"treated": [1, 2], "control": 0}
DOSES = [
    "--treatment",
    "dose",
    "--treated",
    "B",
    "--treated",
    "C",
    "--treated",
    "D",
    "--control",
    "A",
]


@pytest.fixture
def command(tmp_path, capsys):
    def run(trial, *words):
        trial.to_csv(tmp_path / "trial.csv", index=False)
        assert main(["analyze", str(tmp_path / "trial.csv"), *words]) == 0
        return capsys.readouterr().out

    return run


def test_the_four_arm_trial_by_the_command_and_in_python(command):
    trial, methods = liver(), ["ancova", "anhecova:robincar", "ustat"]
    words = [*DOSES, "--outcome", "ALT.M", "--continuous", "ALT.B", "AST.B", "--method", *methods]
    printed = json.loads(command(trial, *words, "--format", "json"), parse_constant=pytest.fail)
    found = semitrial.analyze(
        trial,
        outcome="ALT.M",
        treatment="dose",
        treated=["B", "C", "D"],
        control="A",
        continuous=["ALT.B", "AST.B"],
        method=methods,
    )
    assert (printed["treated"], found.n) == (["B", "C", "D"], 606)
    assert list(found.estimates.method) == list(np.repeat(methods, 3))
    assert list(found.means) == ["method", "arm", "mean", "se", "ci_low", "ci_high"]
    assert [row["df"] for row in printed["estimates"]] == [600] * 3 + [None] * 6
    for name in ("estimates", "means", "arms"):
        ours, theirs = getattr(found, name), pd.DataFrame(printed[name])
        assert list(ours) == list(theirs)
        numbers = ours.select_dtypes("number").columns.drop("df", errors="ignore")
        assert_allclose(ours[numbers], theirs[numbers], rtol=1e-10)

    rows = list(csv.DictReader(command(trial, *words, "--format", "csv").splitlines()))
    assert [(row["treated"], row["control"]) for row in rows[:3]] == [(arm, "A") for arm in "BCD"]
    lines = [" ".join(line.split()) for line in command(trial, *words).splitlines()]
    assert lines[2] == "Method Arm Estimate SE 95% interval p-value Holm"
    assert "raw A 2.767 0.033 2.703 to 2.832" in lines


def test_the_names_and_the_order_of_the_arms_change_no_number():
    trial = frame(1)
    renamed = trial.assign(arm=trial.arm.map({0: "z", 1: "Low", 2: "High"}))
    first = semitrial.analyze(trial, **THREE, method="ancova").estimates
    second = semitrial.analyze(
        renamed, **ROLES, treated=["High", "Low"], control="z", method="ancova"
    )
    assert list(second.estimates.arm) == ["High", "Low"]
    columns = ["estimate", "se", "p_holm"]
    assert_allclose(second.estimates[columns][::-1], first[columns], rtol=1e-10)


@pytest.mark.parametrize("contrast", ["difference", "ratio", "odds_ratio"])
def test_estimate_is_analyze_on_arrays(contrast):
    trial = frame(2, ratio=(1, 1), binary=True, sites=12)
    options = {"method": "logistic", "variance": "hc3", "contrast": contrast, "pool_strata": 14}
    fit = semitrial.estimate(trial.y, trial.arm, trial.site, trial[["x1", "x2"]], **options)
    found = semitrial.analyze(trial, **ROLES, treated=1, **options)
    row = found.estimates.iloc[0]
    assert (fit.method, fit.variance, fit.contrast, fit.df) == ("logistic", "hc3", contrast, row.df)
    assert_allclose(
        [fit.estimate, fit.se, *fit.ci], [row.estimate, row.se, row.ci_low, row.ci_high]
    )
    assert_allclose([each.mean for each in fit.means], found.means["mean"])


def test_any_dtype_is_read_and_missing_values_are_accounted_for(caplog):
    trial = frame(3, binary=True)
    expected = semitrial.analyze(trial[1:], **THREE, method="ancova").estimates
    typed = trial.astype({"arm": "category", "site": "string", "y": "boolean", "x1": "Float64"})
    typed.loc[0, "y"] = pd.NA
    found = semitrial.analyze(typed.set_axis([7] * 180), **THREE, method="ancova")
    pd.testing.assert_frame_equal(found.estimates, expected)
    assert found.left_out == {"without an outcome": 1}
    assert "1 row without an outcome" in caplog.text
    assert "1 row without an outcome" in repr(found)


def test_an_arm_without_a_ratio_leaves_the_others():
    trial = frame(4, n=600, binary=True)
    trial.loc[trial.arm == 2, "y"] = 0
    with pytest.warns(UserWarning, match="crude has no result for arm '2'.*no ratio"):
        found = semitrial.analyze(trial, **THREE, method="crude", contrast="ratio").estimates
    assert list(found.estimate.isna()) == [False, True]
    assert found.p_holm[0] == pytest.approx(min(2 * found.p_value[0], 1))


def test_unequal_ratios_between_strata_are_told():
    trial = frame(5, n=900, ratio=(1, 1))
    uneven = trial[(trial.site > 0) | (trial.arm == 1) | (trial.index % 4 == 0)]
    with pytest.warns(UserWarning, match="ratio differs between strata.*assumed by ancova,"):
        semitrial.analyze(uneven, **ROLES, treated=1)
    assert not semitrial.analyze(uneven, **ROLES, treated=1, method="ustat").warnings
    assert not semitrial.analyze(trial, **ROLES, treated=1).warnings


def test_ols_says_what_it_is(command):
    words = ["--outcome", "y", "--treatment", "arm", "--treated", "1"]
    trial = frame(6, ratio=(1, 1))
    assert "not ANCOVA" in command(trial, *words)
    assert "not ANCOVA" in json.loads(command(trial, *words, "--format", "json"))["methods"]["ols"]
    assert "not ANCOVA" in repr(semitrial.analyze(trial, **ROLES, treated=1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control": None}, "name the `control`"),
        ({"treated": [1, 0]}, "treated and control are both"),
        ({"treated": [1, 1.0]}, "names the arm '1' twice"),
        ({"treated": []}, "`treated`: a value is empty"),
        ({"treated": [1, 5]}, "has no value '5'"),
        ({"treated": range(1, 11)}, "Too many arms: 11"),
        ({"outcome": "yy"}, "has no column 'yy'. Did you mean 'y'"),
        ({"continuous": ["y"]}, "given twice"),
        ({"method": "logistic"}, "logistic is for a binary outcome"),
        ({"contrast": "odds_ratio"}, "A continuous outcome has no odds_ratio"),
        ({"contrast": "ration"}, "Did you mean 'ratio'"),
        ({"method": "anhecova:model"}, "anhecova has no variance 'model'. It takes 'hc2'"),
        ({"method": "ustat", "variance": "hc2"}, "a variance of its own"),
        ({"method": "ancova:hc3", "variance": "hc2"}, "names its variance already"),
        ({"method": []}, "at least one"),
        ({"terms": "spline"}, "Did you mean 'splines'"),
        ({"pool_strata": 1}, "from 2"),
        ({"missing": "guess"}, "`missing`: 'guess' is not known"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(InputError, match=message):
        semitrial.analyze(frame(7), **THREE | changes)


def test_a_failed_primary_analysis_raises():
    with pytest.raises(EstimationError, match=r"in '0'.*ancova.*pool_strata"):
        semitrial.analyze(frame(8, sites=40), **THREE)


def test_holm_is_statsmodels():
    p = np.random.default_rng(1).random(9) ** 3
    assert_allclose(holm(p), multipletests(p, method="holm")[1])
