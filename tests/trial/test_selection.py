"""`where`, `id` and `join`."""

import numpy as np
import pandas as pd
import pytest
from trial.support import (
    SUFFIXES,
    assert_clean,
    assert_same,
    columns,
    from_frame,
    load,
    noted,
    patients,
    refusal,
    save,
    save_frame,
    text,
    with_visits,
)

import semitrial
from semitrial.errors import InputError

LAST = {"id": "key", "where": {"week": "12"}}


def records():
    return with_visits(patients())[["key", "week", "baseline", "score"]]


def subjects():
    return patients().drop(columns=["score", "baseline"])


def test_values_of_one_column_are_alternatives_and_columns_must_all_hold():
    frame = patients()
    trial = from_frame(frame, where={"site": "east", "SITE": ["West"], "smoker": "No"})
    kept = frame["site"].isin(["East", "West"]) & (frame["smoker"] == "No")
    assert_same(trial, from_frame(frame[kept]))
    by_arm = frame[~kept]["arm"].value_counts()[["Placebo", "Drug"]].tolist()
    assert trial.left_out_by_arm == {"removed by the filter": by_arm}
    assert trial.rows_read == 120


def test_rows_that_are_filtered_out_are_not_read():
    other = patients(10).assign(arm="Screen failure", score="not done", flag="N")
    frame = pd.concat([other, patients().assign(flag=None)])
    trial = from_frame(frame, where={"flag": ""}, treatment={"column": "arm", "treated": "Drug"})
    assert_same(trial, from_frame(patients()))
    result = semitrial.analyze(
        frame, outcome="score", treatment="arm", treated="Drug", where={"flag": None}
    )
    assert result.n == 120


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"where": {"site": ["East", "Wast"]}}, "no value 'Wast'. Did you mean"),
        ({"where": {"sight": "East"}}, "no column 'sight'"),
        ({"where": {"key": "K000", "site": "West"}}, "No row of frame passes"),
        ({"id": "site"}, "120 rows hold 3 values of 'site'"),
    ],
)
def test_settings_that_do_not_fit(settings, cause):
    with pytest.raises(InputError, match=cause):
        from_frame(patients(), **settings)


def test_a_patient_without_an_identifier_is_refused():
    with pytest.raises(InputError, match="'key', row 8: '' is missing"):
        from_frame(patients().replace({"K007": None}), id="key")


def test_a_near_spelling_and_patients_lost_to_the_filter_are_told():
    long = with_visits(patients(), ["Week 4", "Week 12"])
    long.loc[1, "week"] = "Week12"
    trial = from_frame(long, where={"week": "Week 12"}, id="key")
    assert noted(trial, "'Week12' looks like")
    assert noted(trial, "no row of 1 patient")


@pytest.mark.parametrize(("own", "other"), [*zip(SUFFIXES, np.roll(SUFFIXES, 1), strict=True)])
def test_a_join_of_any_two_formats(tmp_path, own, other):
    joined = save_frame(tmp_path, subjects()[::-1], other, "subjects")
    trial = load(save_frame(tmp_path, records(), own), join=str(joined), **LAST)
    assert_same(trial, from_frame(patients()))


def test_the_outcome_may_be_in_either_file():
    assert_same(from_frame(subjects(), records(), **LAST), from_frame(patients()))


def test_two_sheets_of_one_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        for name, frame in (("Final", subjects()), ("Visits", records()), ("Old", subjects()[:9])):
            frame.to_excel(book, sheet_name=name, index=False)
    assert "with the `join_sheet` option" in refusal(path, join=str(path), **LAST)
    assert_same(load(path, join=str(path), join_sheet="Final", **LAST), from_frame(patients()))


def test_every_row_and_every_randomized_patient_is_accounted_for():
    frame, long = patients(), records()
    keys, arms = frame["key"], frame["arm"]
    listed = subjects().assign(itt=np.where(frame.index.isin([0, 1, 2]), "N", "Y")).drop([3, 4])
    long = long[
        ~long["key"].isin(keys[[2, 5]]) & ~(long["key"].isin(keys[6:10]) & (long["week"] > 4))
    ]
    long.loc[long["key"] == keys[10], "score"] = np.nan
    trial = from_frame(long, listed, id="key", where={"week": "12", "itt": "Y"})

    def by_arm(rows):
        return [int((arms[rows] == arm).sum()) for arm in ("Placebo", "Drug")]

    assert_same(trial, from_frame(frame[11:]))
    assert trial.left_out == {
        "removed by the filter": (long["week"] != 12).sum() + 2,
        "not in the subject-level file": 2,
        "only in the subject-level file, and removed by the filter": 1,
        "of patients with no matching record, so without an outcome": 5,
        "without an outcome": 1,
    }
    assert trial.rows_read == len(long) + 6
    lost = [n for reason, n in trial.left_out_by_arm.items() if "without an outcome" in reason]
    assert lost == [by_arm([5, 6, 7, 8, 9]), by_arm([10])]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r, s: (r, pd.concat([s, s[:1]])), "subjects has several rows for one patient"),
        (lambda r, s: (pd.concat([r, r[2:3]]), s), "frame has several rows for one patient"),
        (lambda r, s: (r.assign(arm="Drug"), s), "disagree in column 'arm', in 60 rows"),
        (lambda r, s: (r.assign(age=np.nan), s), "disagree in column 'age'"),
        (lambda r, s: (r, s.assign(week=0)), "disagree in column 'week'"),
        (lambda r, s: (r, s.replace({"K007": "K 007"})), "'k007' of frame is nearly 'k 007'"),
        (lambda r, s: (r, s.assign(key="x" + s["key"])), "No 'key' of frame is in subjects"),
        (lambda r, s: (r, s.drop(columns="key")), "subjects has no column 'key'"),
        (lambda r, s: (r, s.drop(columns="age")), "Neither frame nor subjects has a column 'age'"),
        (
            lambda r, s: (r, s.assign(age=["old", *s["age"][1:]])[::-1]),
            "subjects, column 'age', row 120",
        ),
    ],
)
def test_joins_that_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        from_frame(*change(records(), subjects()), **LAST)


def test_shared_columns_may_differ_in_storage_and_where_they_are_not_used():
    listed = patients().drop(columns="score").astype({"baseline": "float32"}).assign(seen=1)
    trial = from_frame(records().assign(seen=2), listed, **LAST)
    np.testing.assert_array_equal(trial.outcome, patients()["score"])
    assert noted(trial, "disagree in 'seen',")


def test_each_file_has_its_own_decimal_mark(tmp_path):
    joined = tmp_path / "subjects.csv"
    subjects().assign(age=lambda f: f["age"] + 0.125).to_csv(joined, sep=";", decimal=",")
    path = save_frame(tmp_path, records(), "csv")
    assert "the `decimal` option" in refusal(path, join=str(joined), **LAST)


def test_a_second_table_under_the_first(tmp_path):
    header, *lines = text(columns()).splitlines(keepends=True)
    trial = load(save(tmp_path, "".join([header, *lines[:30], header, *lines[30:]])))
    assert_clean(trial)
    assert trial.left_out == {"repeating the header": 1}
    assert noted(trial, "again in line 32")
    other = header.replace("age,baseline", "baseline,age")
    assert "several tables: line 32" in refusal(
        save(tmp_path, "".join([header, *lines[:30], other, *lines[30:]]))
    )


def test_a_note_on_the_subject_level_file_says_which_file_it_is_about(tmp_path):
    joined = save(tmp_path, "Subjects\n" + subjects().to_csv(index=False), "subjects.csv")
    trial = load(save_frame(tmp_path, records(), "csv"), join=str(joined), **LAST)
    assert noted(trial, "subject-level file", "header is line 2")
