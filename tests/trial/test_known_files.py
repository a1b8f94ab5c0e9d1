"""Small files that stand for a kind of fault each, through the command, with their right values."""

import json
import re
import shlex

import pandas as pd
import pytest
from trial.support import DATA

import semitrial
from semitrial.cli import main
from semitrial.errors import InputError

INPUTS = DATA / "inputs"
USUAL = "--outcome y --treatment arm --treated Drug --strata site"
CODED = "--outcome y --treatment arm --treated 1 --control 0"


@pytest.fixture
def analyze(capsys):
    def run(name, options):
        status = main(["analyze", str(INPUTS / name), *shlex.split(options), "--format", "json"])
        out, err = capsys.readouterr()
        if status:
            return err
        found = json.loads(out)
        return found | {row["method"]: row for row in found["estimates"]}

    return run


def near(value):
    return pytest.approx(value, abs=5e-6)


def test_visits_are_refused_with_a_filter_that_works(analyze):
    message = analyze("visits.csv", f"{USUAL} --continuous base")
    assert "360 rows hold 120 values of 'USUBJID'" in message
    found = analyze(
        "visits.csv", f"{USUAL} --continuous base " + re.search("--where '.*?'", message)[0]
    )
    assert (found["ustat"]["estimate"], found["ustat"]["se"]) == (near(0.74581), near(0.41009))
    assert found["left_out"] == {"removed by the filter": 240}


def test_rows_twice(analyze):
    assert "only 120 differ" in analyze("rows_twice.csv", f"{USUAL} --continuous base")
    assert "120 values of 'id'" in analyze("rows_twice.csv", f"{USUAL} --id id")
    assert analyze("rows_twice.csv", f"{USUAL} --distinct-rows")["n"] == 240


def test_two_members(analyze):
    assert "'A', 'B'. Name one with the --sheet" in analyze("two_members.xpt", CODED)
    assert analyze("two_members.xpt", f"{CODED} --sheet A")["unadjusted"]["estimate"] == near(0.086)


def test_single_precision(analyze):
    found = analyze("single_precision.dta", f"{CODED} --missing-codes 99.9")
    assert (found["n"], found["unadjusted"]["estimate"]) == (97, near(0.08319))
    assert "99.9 lies far" in analyze("single_precision.dta", CODED)["warnings"][0]


def test_rounding_noise(analyze):
    found = analyze("rounding_noise.csv", f"{USUAL} --continuous age base sitemean")
    assert found["dropped"] == {"sitemean": "repeats the strata"}
    assert found["ustat"]["estimate"] == near(0.92285)
    frame = pd.read_csv(INPUTS / "rounding_noise.csv")
    covariates = frame[["age", "base", "sitemean"]]
    result = semitrial.estimate(frame["y"], frame["arm"] == "Drug", frame["site"], covariates)
    assert result.estimate == near(0.92285)


def test_same_label(analyze):
    found = analyze("same_label.dta", f"{USUAL} --continuous base")
    strata = [each["stratum"] for each in found["strata"]]
    assert strata == ["General (1)", "General (2)", "North", "South"]
    assert found["ustat"]["estimate"] == near(0.98505)
    assert "codes with one label" in found["notes"][0]
    merged = analyze("same_label.dta", f"{USUAL} --continuous base --merge site 1 2")
    assert merged["ustat"]["estimate"] == near(0.95907)
    assert "by its code" in analyze("same_label.dta", f"{USUAL} --where site=General")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("unused_date.xpt", "--outcome score --treated Active"),
        ("zip_times.xlsx", "--outcome score --treated Active"),
        ("with_raw.RData", "--outcome y --treated T"),
    ],
)
def test_sound_files_are_read(analyze, name, options):
    assert analyze(name, f"--treatment arm {options}")["n"] == 60


@pytest.mark.parametrize("role", ["treatment", "outcome"])
@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (3, -0.1), (1e4, 50)])
def test_estimate_refuses_the_arm_or_the_outcome_as_a_covariate(role, shift, scale):
    frame = pd.read_csv(INPUTS / "plain.csv")
    given = {"outcome": frame["y"], "treatment": frame["arm"] == "Drug"}
    covariates = frame[["age"]].assign(again=shift + scale * given[role])
    with pytest.raises(InputError, match=f"'again' is a copy of the {role}"):
        semitrial.estimate(**given, strata=frame["site"], covariates=covariates)


@pytest.mark.parametrize("condition", ["visit", "=4", "visit!=Week 4"])
def test_a_filter_is_a_column_and_a_value(analyze, condition):
    assert "takes COLUMN=VALUE" in analyze("visits.csv", f"{USUAL} --where '{condition}'")
