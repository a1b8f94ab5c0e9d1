import numpy as np
import pytest
from trial.support import (
    CLEAN,
    OPEN_TRIALS,
    assert_clean,
    columns,
    load,
    noted,
    refusal,
    relabelled,
    save,
    text,
    with_cell,
)

from semitrial.base import limits
from semitrial.base.records import as_data, from_data
from semitrial.readers.table import ColumnError
from semitrial.trial.patients import Trial, TrialFacts

DRUG = {"column": "arm", "treated": "Drug"}
INDO = {
    "outcome": "outcome",
    "event": "1_yes",
    "treatment": {"column": "rx", "treated": "1_indomethacin"},
    "continuous": ["age", "risk"],
    "categorical": ["gender"],
}


def test_the_clean_file_needs_no_note():
    trial = load(CLEAN, treatment=DRUG)
    assert_clean(trial)
    assert (trial.arms, trial.notes, trial.left_out) == (["Placebo", "Drug"], [], {})


def test_arms_are_as_named_whatever_their_order():
    trial = load(CLEAN, treatment={"column": "arm", "treated": "placebo"})
    np.testing.assert_array_equal(trial.arm, 1 - load(CLEAN).arm)


@pytest.mark.parametrize(
    ("usual", "other"), [("1", "1.0"), ("1", "1,00"), ("Drug", " DRUG "), ("Drug", "Ｄｒｕｇ")]
)
def test_spellings_of_one_arm(tmp_path, usual, other):
    table = relabelled("arm", {"Drug": usual})
    table["arm"][2] = other
    assert_clean(load(save(tmp_path, table), treatment={"column": "arm", "treated": usual}))


def test_a_misspelt_arm_is_not_left_out_as_another_arm(tmp_path):
    message = refusal(save(tmp_path, with_cell("arm", 0, "Placebo.")))
    assert "column 'arm', line 2: 'Placebo.' is nearly the arm 'Placebo'" in message


def test_a_third_arm_needs_a_control_and_is_named(tmp_path):
    path = save(tmp_path, with_cell("arm", 0, "Therapy"))
    assert "'Placebo', 'Therapy'. Name one as the `control`" in refusal(path, treatment=DRUG)
    assert noted(load(path), "'Therapy'", "another arm")


def test_each_row_left_out_is_counted_once(tmp_path):
    extra = ",,1,1,No,\nOther,,1,1,No,\nDrug,,1,1,No,\nDrug,NA,1,1,No,1\nDrug,,1,1,No,1\n"
    trial = load(save(tmp_path, text(columns()) + extra))
    assert_clean(trial)
    assert trial.rows_read == 65
    assert trial.left_out == {
        "without an arm": 1,
        "in another arm": 1,
        "without an outcome": 1,
        "without a stratum": 2,
    }


def test_none_is_a_level_and_na_can_be_declared_one(tmp_path):
    trial = load(save(tmp_path, relabelled("smoker", {"No": "None"})))
    assert_clean(trial)
    assert not trial.notes
    path = save(tmp_path, relabelled("site", {"Málaga": "NA"}))
    assert noted(load(path), "'NA' was read as missing", "`not_missing`")
    assert_clean(load(path, not_missing=["NA"]))


@pytest.mark.parametrize(("usual", "other"), [("1", "01"), ("Málaga", "Malaga"), ("a b", "a_b")])
def test_levels_that_look_alike_stay_apart_and_are_told(tmp_path, usual, other):
    table = relabelled("smoker", {"Yes": usual})
    table["smoker"][0] = other
    trial = load(save(tmp_path, table))
    assert len(trial.variables.indicators) == 2
    assert noted(trial, repr(usual), repr(other), "look alike")


def test_missing_covariates_by_each_policy(tmp_path):
    table = with_cell("age", 3, "")
    table["smoker"][5] = "NA"
    path = save(tmp_path, table)
    trial = load(path)
    values = dict(zip(trial.variables.names, trial.variables.values.T, strict=True))
    assert values["age"][3] == pytest.approx(0, abs=1e-12)
    assert np.flatnonzero(values["age missing"]).tolist() == [3]
    assert np.flatnonzero(values["smoker=(missing)"]).tolist() == [5]
    assert noted(trial, "'age' is missing for 1 patient")
    assert noted(trial, "'smoker' is missing for 1 patient")

    dropped = load(path, missing="drop")
    np.testing.assert_array_equal(dropped.outcome, np.delete(trial.outcome, [3, 5]))
    assert dropped.left_out == {"with a missing covariate": 2}
    assert dropped.variables.names == ["age", "baseline", "smoker=Yes"]
    assert "column 'age', line 5: '' is missing" in refusal(path, missing="error")


@pytest.mark.parametrize("role", ["continuous", "categorical"])
@pytest.mark.parametrize(
    ("codes", "reason"), [(("0.1", "0.1"), "is constant"), (("1", "2"), "repeats the strata")]
)
def test_a_covariate_without_information_is_dropped_and_told(tmp_path, role, codes, reason):
    extra = [codes[site == "Zürich"] for site in columns()["site"]]
    given = {"continuous": ["age", "baseline"], "categorical": ["smoker"]}
    given[role].append("extra")
    trial = load(save(tmp_path, columns() | {"extra": extra}), **given)
    assert_clean(trial)
    assert trial.dropped == {"extra": reason}
    assert noted(trial, "'extra'", reason)


@pytest.mark.parametrize("role", ["continuous", "categorical"])
def test_a_covariate_that_repeats_the_arm_is_refused(tmp_path, role):
    dose = relabelled("arm", {"Drug": "50", "Placebo": "0"})["arm"]
    path = save(tmp_path, columns() | {"dose": dose})
    assert "'dose' tells the arms apart" in refusal(path, **{role: ["dose"]})


def test_a_level_in_one_arm_only_is_kept_and_told(tmp_path):
    trial = load(save(tmp_path, with_cell("smoker", 0, "Pipe")))
    assert trial.variables.indicators == ["smoker=Pipe", "smoker=Yes"]
    assert noted(trial, "one arm only", "'Pipe'")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"continuous": ["score"]}, "as the outcome and as continuous"),
        ({"categorical": ["ARM"]}, "as the treatment and as categorical"),
        ({"continuous": ["smoker"], "categorical": []}, "'Yes' is not a number"),
        ({"treatment": {"column": "arm", "treated": "Drugs"}}, "Did you mean 'Drug'?"),
        ({"outcome": "smoker", "categorical": []}, "with the `event` option"),
        ({"event": "5.4"}, "needs an outcome of two values"),
        ({"merge": {"age": ["43", "36"]}}, "'age' is neither"),
        ({"merge": {"site": ["Málaga", "Zurich"]}}, "Did you mean 'Zürich'?"),
        ({"merge": {"site": ["Málaga", "MÁLAGA"]}}, "groups of two or more"),
    ],
)
def test_settings_that_do_not_fit_the_file(settings, cause):
    assert cause in refusal(CLEAN, **settings)


def test_an_absent_column_keeps_its_name():
    with pytest.raises(ColumnError, match="Did you mean 'baseline'") as raised:
        load(CLEAN, continuous=["baselin"])
    assert raised.value.column == "baselin"


def test_an_outcome_of_two_codes_is_binary_only_with_an_event(tmp_path):
    path = save(tmp_path, relabelled("smoker", {"Yes": "1", "No": "2"}))
    as_number = load(path, outcome="smoker", categorical=[])
    assert as_number.kind.name == "continuous"
    assert noted(as_number, "always 1 or 2")
    trial = load(path, outcome="smoker", categorical=[], event="1")
    assert trial.kind.name == "binary"
    np.testing.assert_array_equal(trial.outcome, np.array(columns()["smoker"]) == "Yes")


def test_a_small_site_is_read_and_can_be_merged():
    assert np.bincount(load(OPEN_TRIALS / "indo.csv", **INDO).stratum).tolist() == [164, 413, 22, 3]
    trial = load(OPEN_TRIALS / "indo.csv", **INDO, merge={"site": ["4_Case", "3_UK"]})
    assert trial.strata.labels == ["1_UM", "2_IU", "3_UK+4_Case"]
    assert np.bincount(trial.stratum).tolist() == [164, 413, 25]
    # Elmunzer et al. (2012): 27 of 295 patients against 52 of 307.
    assert (trial.outcome[trial.arm == 1].sum(), trial.arm.sum()) == (27, 295)
    assert (trial.outcome[trial.arm == 0].sum(), (trial.arm == 0).sum()) == (52, 307)


@pytest.mark.parametrize("role", ["strata", "categorical"])
def test_an_identifier_is_no_category(tmp_path, role):
    path = save(tmp_path, columns() | {"id": [f"P{number}" for number in range(60)]})
    assert "'id' has 60 different values in 60 patients" in refusal(path, **{role: ["id"]})


@pytest.mark.parametrize(
    ("limit", "value", "what"),
    [
        ("FILE_BYTES", 1000, "bytes in"),
        ("ROWS", 59, "rows in"),
        ("FILE_COLUMNS", 5, "columns in"),
        ("FILE_CELLS", 359, "cells in"),
        ("STRATA", 1, "strata"),
        ("TERMS", 2, "covariate terms"),
        ("TERM_CELLS", 179, "patients times terms"),
    ],
)
def test_limits(monkeypatch, limit, value, what):
    monkeypatch.setattr(limits, limit, value)
    assert f"Too many {what}" in refusal(CLEAN)


def test_a_stored_trial_comes_back_whole(tmp_path):
    path = save(tmp_path, with_cell("score", 0, "") | {"sex": ["F"] * 60})
    trial = load(path, categorical=["smoker", "sex"])
    stored, facts = trial.stored()
    back = Trial.from_stored(stored, from_data(TrialFacts, as_data(facts)))
    for name in ("outcome", "arm", "stratum"):
        np.testing.assert_array_equal(getattr(back, name), getattr(trial, name))
    np.testing.assert_array_equal(back.variables.values, trial.variables.values)
    assert back.variables.names == trial.variables.names
    assert (back.left_out, back.notes, back.dropped) == (trial.left_out, trial.notes, trial.dropped)
