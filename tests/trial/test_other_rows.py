"""A patient's other rows: values that stand there, covariates that change, and keys that match."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from trial.support import (
    SUFFIXES,
    assert_same,
    from_frame,
    load,
    noted,
    patients,
    save_frame,
    with_visits,
)
from trial.test_known_files import analyze  # noqa: F401

from semitrial.errors import InputError
from semitrial.trial.flow import patient_flow
from semitrial.words import is_warning

FINAL = {"id": "key", "where": {"event": "month_6"}}
LAST = {"id": "key", "where": {"week": "12"}}
REDCAP = (
    "--outcome sbp_end --treatment group --treated drug --continuous age sbp_base --method ancova"
)


def warned(trial):
    return [str(note) for note in trial.notes if is_warning(note)]


def by_event(frame):
    """The arm, the other baseline values and the outcome, each in a row of its own."""
    forms = {
        "screening": ["site", "age", "baseline", "smoker"],
        "randomization": ["arm"],
        "month_6": ["score"],
    }
    rows = pd.concat(frame[["key", *names]].assign(event=name) for name, names in forms.items())
    return rows.sort_values("key", kind="stable").reset_index(drop=True)


def with_row(frame, **cells):
    return pd.concat([frame, pd.DataFrame([cells])], ignore_index=True)


def test_the_messages_lead_to_the_result_of_a_redcap_export(analyze):  # noqa: F811
    name = re.search(r"give '(\w+)' as the --id", analyze("redcap_events.csv", REDCAP))[1]
    options = f"{REDCAP} --id {name}"
    where = re.search("give (.*) and run again", analyze("redcap_events.csv", options))[1]
    assert shlex.split(where) == ["--where", "redcap_event_name=month_6_arm_1"]
    assert "as the --id" in analyze("redcap_events.csv", f"{REDCAP} {where}")
    result = analyze("redcap_events.csv", f"{options} {where}")
    ancova = result["ancova"]
    assert (ancova["estimate"], ancova["se"]) == pytest.approx((-4.3974, 1.1349), abs=5e-5)
    assert any("other row, where 'redcap_event_name' is 'baseline" in n for n in result["notes"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_values_come_from_any_other_row_in_any_format(tmp_path, suffix):
    rows = by_event(patients()).fillna(dict.fromkeys(["arm", "site", "smoker"], ""))
    trial = load(save_frame(tmp_path, rows, suffix), **FINAL)
    assert_same(trial, from_frame(patients()))
    assert noted(trial, "'arm' was empty", "120 patients", "'randomization'")
    assert noted(trial, "'site', 'age', 'baseline' and 'smoker' were", "'screening'")
    assert not warned(trial)


def test_an_identifier_of_any_name_is_asked_for():
    with pytest.raises(InputError, match="name the patient's column as the `id`"):
        from_frame(by_event(patients()), where=FINAL["where"])


def test_values_come_from_other_rows_beside_a_joined_file():
    rows, subjects = by_event(patients()).drop(columns="age"), patients()[["key", "age"]]
    assert_same(from_frame(rows, subjects, **FINAL), from_frame(patients()))


def test_the_outcome_is_never_taken_and_dropouts_keep_their_arm_and_stratum():
    frame = patients()
    rows = by_event(frame).query("not (event == 'month_6' and key < 'K004')").copy()
    rows.loc[(rows["key"] == "K004") & (rows["event"] == "month_6"), "event"] = "month_3"
    trial = from_frame(with_row(rows, key="K004", event="month_6"), **FINAL)
    assert_same(trial, from_frame(frame[5:]))
    lost = frame["arm"][:5].value_counts()[["Placebo", "Drug"]].tolist()
    assert patient_flow(trial).excluded == {"without an outcome": lost}
    assert (trial.missing_outcomes.tolist(), len(trial.enrolment.arm)) == (lost, 120)


def test_a_value_is_taken_only_if_the_patient_has_exactly_one():
    frame = patients()
    other = {"Drug": "Placebo", "Placebo": "Drug"}[frame["arm"][0]]
    rows = with_row(by_event(frame), key="K000", event="extra", arm=other)
    rows = with_row(rows, key="K001", event="extra", age=99.0)
    rows = with_row(rows, key="K002", event="extra", age=frame["age"][2])
    trial = from_frame(rows, **FINAL)
    assert_same(trial, from_frame(frame.assign(age=frame["age"].mask(frame.index == 1))[1:]))
    assert [text.split()[0] for text in warned(trial)] == ["'arm'", "'age'"]
    assert patient_flow(trial).without_arm == 1


def test_a_value_of_each_earlier_visit_is_refused_until_one_has_its_own_column():
    later = patients()[["key", "baseline"]].assign(event="month_3", baseline=0.0)
    rows = pd.concat([by_event(patients()), later], ignore_index=True)
    with pytest.raises(InputError, match=r"'baseline' is empty .* for 120 patients"):
        from_frame(rows, **FINAL)
    rows["first"] = rows["baseline"].where(rows["event"] == "screening")
    assert_same(from_frame(rows, continuous=["age", "first"], **FINAL), from_frame(patients()))


def test_a_bad_cell_is_named_where_it_stands():
    rows = by_event(patients()).astype({"age": object})
    rows.loc[3, "age"] = "old"
    with pytest.raises(InputError, match="'age', row 4: 'old'"):
        from_frame(rows, **FINAL)


def drifting(weeks=(4, 8, 12)):
    long = with_visits(patients(), weeks)
    return long.assign(baseline=long["baseline"] + long.index % 3, first=long["baseline"])


def test_a_gap_in_a_repeated_measurement_is_not_filled_from_another_visit():
    long = drifting()
    long.loc[[0, 2], "baseline"] = np.nan
    assert_same(from_frame(long, **LAST), from_frame(long.query("week == 12")))


def test_a_flag_that_is_off_is_not_taken_from_a_visit_where_it_was_on():
    long = with_visits(patients())
    long["smoker"] = np.where(long.index % 4 == 0, "Y", "")
    assert_same(from_frame(long, **LAST), from_frame(long.query("week == 12")))


def test_a_blank_gets_its_value_only_if_no_other_row_has_one():
    rows = by_event(patients().replace({"smoker": {"No": None}}))
    assert_same(from_frame(rows, blank={"smoker": "No"}, **FINAL), from_frame(patients()))


def test_each_parameter_has_its_own_baseline():
    long = with_visits(patients(), (0, 12))
    long["baseline"] = long["baseline"].where(long["week"] == 0)
    both = pd.concat([long.assign(test="a"), long.assign(test="b", baseline=long["baseline"] + 1)])
    trial = from_frame(both, id="key", where={"week": "12", "test": "a"})
    assert_same(trial, from_frame(patients()))


@pytest.mark.parametrize(
    ("names", "settings"),
    [
        ({}, LAST),
        ({"key": "subject"}, {"where": {"week": "12"}}),
        ({"week": "k"}, {"id": "key", "where": {"k": "12"}}),
    ],
    ids=["id", "no id", "nameless visit"],
)
def test_a_covariate_that_changes_is_warned_of_and_its_baseline_is_not(names, settings):
    long = drifting().rename(columns=names)
    (text,) = warned(from_frame(long, **settings))
    assert re.match("'baseline' changes .* in 120 of 120 patients", text)
    assert not warned(from_frame(long, continuous=["age", "first"], **settings))
    assert not warned(from_frame(long, continuous=["age"], **settings))


def test_a_category_that_changes_in_a_joined_pair():
    long = with_visits(patients())[["key", "week", "score", "smoker"]]
    long.loc[(long["week"] == 12) & (long["key"] < "K040"), "smoker"] = "No"
    (text,) = warned(from_frame(long, patients().drop(columns=["score", "smoker"]), **LAST))
    assert text.startswith("'smoker' changes")


@pytest.mark.parametrize("name", ["PARAMCD", "questionnaire"])
def test_what_changes_harmlessly(name):
    long = with_visits(patients())
    both = pd.concat([long.assign(**{name: "a"}), long.assign(**{name: "b"}, baseline=long["age"])])
    assert not warned(from_frame(both, id="key", where={"week": "12", name: "a"}))
    assert not warned(from_frame(both.query("week == 12"), id="key", where={name: "a"}))
    assert not warned(from_frame(drifting((0, 8, 12)), id="key", where={"week": "0"}))
    assert not warned(from_frame(long.assign(age=long["age"] + long["week"] // 12), **LAST))
    assert not warned(
        from_frame(long.assign(baseline=long["baseline"] + (long.index == 2)), **LAST)
    )


def test_a_key_in_scientific_notation_is_joined(analyze, monkeypatch, request):  # noqa: F811
    monkeypatch.chdir(request.path.parents[1] / "data/inputs")
    options = "--id record_id --outcome y --treatment arm --treated drug --method crude"
    result = analyze("id_in_e_notation.csv", f"--join id_subjects.xpt {options}")
    crude = result["crude"]
    assert (result["n"], crude["estimate"], crude["se"]) == pytest.approx(
        (120, 2.4733, 0.6284), abs=5e-5
    )


def joined_by(first, second, start=100_001):
    """The first patient's key is written in these two ways, and the others' in full."""
    frame = patients().assign(key=[str(start + i) for i in range(120)]).astype({"key": object})
    records, subjects = frame[["key", "score"]].copy(), frame.drop(columns="score")
    records.loc[0, "key"], subjects.loc[0, "key"] = first, second
    return from_frame(records, subjects, id="key")


@pytest.mark.parametrize("written", ["1e+05", "1E+05", "1.00000e+05", "1,00E+05", "1E5", 1e5])
def test_notations_of_one_key(written):
    assert_same(joined_by(written, "100000"), from_frame(patients()))
    assert_same(joined_by("100000", written), from_frame(patients()))


@pytest.mark.parametrize(
    ("first", "second"),
    [("1e+05", "100500"), ("12E3", "12000"), ("A1e+05", "A100000"), ("2e+05", "20000")],
)
def test_different_keys_stay_apart(first, second):
    assert len(joined_by(first, second).arm) == 119


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("1.23457E+11", "123456789012", "last digits lost"),
        ("123456789012", "1.23E+11", "last digits lost"),
        ("100,000", "100000", "is nearly"),
        ("1e+05", "0100000", "is nearly"),
    ],
)
def test_keys_that_may_be_one_are_refused_until_written_alike(first, second, cause):
    with pytest.raises(InputError, match=cause):
        joined_by(first, second)
    assert len(joined_by("123456789012", "123456789012").arm) == 120


def test_codes_that_look_like_powers_of_ten_are_different_patients():
    frame = patients().replace({"K000": "1E2", "K001": "100", "K002": "10E1"})
    assert len(from_frame(frame, id="key").arm) == 120


@pytest.mark.parametrize("settings", [{"id": "key"}, {}], ids=["id", "no id"])
def test_a_repeat_in_another_notation(settings):
    frame = patients().assign(key=[str(100_000 + i) for i in range(120)])
    again = pd.concat([frame, frame[:1].assign(key="1e+05", score=3.0)])
    with pytest.raises(InputError, match="121 rows hold 120 values of 'key'"):
        from_frame(again, **settings)


def test_keys_that_rounding_made_equal():
    frame = patients().replace({"K000": "1.23457E+11", "K001": "1.23457E+11"})
    with pytest.raises(InputError, match=r"rows 1 and 2 .* may have lost its last digits"):
        from_frame(frame, id="key")


@pytest.mark.parametrize(
    ("visits", "is_later"),
    [
        (["Baseline", "Post-baseline", "End"], [False, True, True]),
        (["Visit 1", "Visit 2", "Visit 10"], [False, True, True]),
        (["0", "1", "08"], [False, True, True]),
        (["month_1_arm_1", "enrollment_arm_1", "pre"], [True, False, False]),
    ],
)
def test_only_a_later_visit_is_warned_of(visits, is_later):
    long = drifting(visits)
    assert [bool(warned(from_frame(long, id="key", where={"week": v}))) for v in visits] == is_later
