"""Trials with few events, or none in an arm, and margins in the wrong unit."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight
from studies import ROOT, TRIAL, build, write_study

import semitrial
from semitrial.engine.graph import StageGraph
from semitrial.engine.stages.migration import was_corrected
from semitrial.errors import InputError
from semitrial.outcomes.contrasts import AT_BOUNDARY
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier
from semitrial.outcomes.survival.reduce import NO_EVENT
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.study.loading import load_study

INPUTS = ROOT / "tests/data/inputs"
CURED = f"{INPUTS}/margin_few_events.csv --outcome cured --treatment arm --treated short".split()
PLANS = f"{INPUTS}/plans.csv --treatment arm --treated T --strata site --continuous x".split()
INFECTED = f"{INPUTS}/arm_without_events.csv --outcome days --status infected --event 1".split()
INFECTED += ["--treatment", "arm", "--control", "placebo", "--treated", "low", "--treated", "high"]
ZERO_CELL = f"{INPUTS}/zero_cell_digits.csv --outcome y --treatment arm --treated drug".split()


def test_the_score_test_stands_beside_a_wald_test_of_non_inferiority(result, output):
    words = *CURED, "--margin", "-0.05", "--method"
    found = result(*words, "crude")
    (wald,), (score,) = found["estimates"], found["few_events"]
    assert wald["p_noninferiority"] == pytest.approx(0.0018, abs=5e-5)
    assert score["p_noninferiority"] == pytest.approx(0.037757, abs=1e-6)
    assert any("score" in warning and "0.0378" in warning for warning in found["warnings"])
    assert "0.0378" in next(
        line for line in output(*words, "crude").out.splitlines() if "score" in line
    )

    followed = result(*words, "score")
    assert (followed["estimates"], followed["few_events"]) == ([score], [])
    assert not any("too few events" in warning for warning in followed["warnings"])


def test_python_gives_the_score_interval_with_the_warning():
    trial = pd.read_csv(INPUTS / "margin_few_events.csv")
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        semitrial.estimate(trial.cured, trial.arm == "short", method="crude")
    assert any("-0.0648 to 0.13" in str(warning.message) for warning in caught)
    found = semitrial.estimate(trial.cured, trial.arm == "short", method="score")
    assert found.ci == pytest.approx((-0.064777, 0.129803), abs=1e-4)


def test_an_odds_ratio_gets_the_score_interval_of_the_difference_and_no_row(result, output, error):
    words = *PLANS, "--outcome", "rare", "--contrast", "odds_ratio", "--method"
    assert [row["contrast"] for row in result(*words, "ancova")["few_events"]] == ["difference"]
    assert "score" not in output(*words, "ancova").out
    assert "difference or ratio" in error(*words, "score")


def test_the_score_method_takes_a_randomization_test(result):
    words = *PLANS, "--outcome", "bin", "--method", "score", "--test", "randomization"
    (row,) = result(*words, "--scheme", "simple", "--draws", 4000)["estimates"]
    assert row["p_randomization"] == pytest.approx(
        row["p_value"], abs=4 * row["p_randomization_mcse"] + 1e-3
    )


def test_a_study_refuses_the_score_method_but_not_its_name(tmp_path):
    with pytest.raises(InputError, match="analysis of one trial"):
        load_study(write_study(tmp_path, estimators=["score"]))
    with pytest.raises(InputError, match="reference"):
        load_study(write_study(tmp_path, reference="score"))
    load_study(write_study(tmp_path, estimators=[{"method": "ancova", "name": "score"}]))


def test_a_logistic_risk_of_zero_has_no_interval_and_the_usual_digits(result, output):
    words = *ZERO_CELL, "--continuous", "age", "--method", "logistic"
    control, drug = result(*words)["means"]
    assert (drug["mean"], drug["ci_low"]) == (0, None)
    assert control["ci_high"] - control["ci_low"] > 0.1
    assert max(len(word.partition(".")[2]) for word in output(*words).out.split()) <= 4


def test_a_risks_interval_that_leaves_0_to_1_is_flagged(result, output):
    words = *CURED, "--method", "crude"
    assert any("outside 0 to 1" in warning for warning in result(*words)["warnings"])
    (line,) = (x for x in output(*words).out.splitlines() if x.split()[:2] == ["raw", "standard"])
    assert line.endswith("*")
    assert not any("outside" in w for w in result(*PLANS, "--outcome", "bin")["warnings"])


@pytest.mark.parametrize("method", ["crude", "ancova", "ustat", "logistic", "ancova_ridge"])
@pytest.mark.parametrize("contrast", ["ratio", "odds_ratio"])
def test_an_arm_without_events_has_no_wald_ratio(error, method, contrast):
    told = error(*PLANS, "--outcome", "zeroarm", "--contrast", contrast, "--method", method)
    assert "so there is no" in told
    assert ("--method score" in told) == (contrast == "ratio")


def test_the_score_ratio_of_such_an_arm_is_zero_with_an_upper_limit(result, tmp_path):
    words = *PLANS, "--outcome", "zeroarm", "--contrast", "ratio", "--method", "score"
    (row,) = result(*words, "--report", tmp_path / "page.html")["estimates"]
    assert row["estimate"] == row["ci_low"] == 0
    assert 0 < row["ci_high"] < 1


def test_a_study_counts_those_replicates_as_failures(tmp_path):
    pd.read_csv(INPUTS / "plans.csv").to_csv(tmp_path / "trial.csv", index=False)
    trial = {"file": "trial.csv", "outcome": "rare", "continuous": ["x"]}
    trial["treatment"] = {"column": "arm", "treated": "T"}
    keys = {"outcome_model": {"kind": "observed"}, "estimators": ["crude", "ancova"], "n": 200}
    folder = build(write_study(tmp_path, trial=trial, contrast="ratio", **keys))
    failed = pd.read_parquet(folder / "estimates.parquet").set_index(["estimator", "replicate"])
    assert AT_BOUNDARY in set(failed.failure)
    assert failed.failure["ancova"].notna()[failed.failure["crude"].notna()].all()


def test_only_earlier_formats_count_as_corrected():
    assert was_corrected("", 0.4, AT_BOUNDARY, 2)
    assert was_corrected(NO_EVENT, np.nan, "", 2)
    assert not was_corrected("", 0.4, "", 2)
    assert not was_corrected("", 0.4, AT_BOUNDARY, 3)


def test_an_arm_without_events_fails_only_its_hazard_ratio(result):
    low, high = result(*INFECTED, "--method", "crude")["estimates"]
    assert low["estimate"] == pytest.approx(0.4937, abs=5e-5)
    assert (high["estimate"], "no event" in high["failure"]) == (None, True)
    found = result(*INFECTED, "--method", "crude", "--contrast", "rmst", "--horizon", 150)
    trial = pd.read_csv(INPUTS / "arm_without_events.csv").query("arm == 'placebo'")
    curve = SurvfuncRight(trial.days, trial.infected)
    times = np.minimum([0, *curve.surv_times, 150], 150)
    area = np.diff(times) @ [1, *curve.surv_prob]
    assert [row["failure"] for row in found["estimates"]] == [None, None]
    assert found["estimates"][1]["estimate"] == pytest.approx(150 - area)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # statsmodels', where a curve reaches 0
@pytest.mark.parametrize("seed", range(8))
def test_a_medians_interval_is_statsmodels(seed):
    time, end = np.random.default_rng(seed).exponential([[10], [40]], (2, 90)).round(1) + 0.1
    time, event = np.minimum(time, end), time <= end
    expected = SurvfuncRight(time, event).quantile_ci(0.5, method="cloglog")
    assert KaplanMeier.of(timed(time, event)).median_interval(0.95) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "is_told"),
    [
        ("--outcome bin --contrast ratio --margin +0.1", True),
        ("--outcome bin --contrast ratio --margin 10", True),
        ("--outcome bin --contrast ratio --margin 1.1", False),
        ("--outcome bin --contrast ratio --margin 0.5", False),
        ("--outcome bin --margin 0.8 --better higher", True),
        ("--outcome bin --margin -0.15", False),
        ("--outcome z --margin -10", True),
        ("--outcome z --margin -0.5", False),
    ],
)
def test_a_margin_in_the_wrong_unit(result, options, is_told):
    warnings = result(*PLANS, "--method", "ancova", *options.split())["warnings"]
    assert any("--margin" in warning for warning in warnings) == is_told


def test_a_study_warns_of_that_margin_too(tmp_path):
    path = write_study(tmp_path, trial=TRIAL, margin=-50, effect=0)
    assert any("`margin`" in text for text in StageGraph(load_study(path), tmp_path).warnings())
