"""Patients of a long file who have no row at the chosen visit."""

import pytest
from trial.support import ARMS, patients, save_frame, with_visits

FRAME = patients()
GONE = FRAME["key"][FRAME["arm"] == "Drug"].sample(24, random_state=0)
LONG = with_visits(FRAME).query("not (week == 12 and key in @GONE)")
TEST = ["--test", "randomization", "--scheme", "block", "--block-size", "4", "--draws", "200"]
OPTIONS = [*ARMS, "--strata", "site", "--method", "ancova", "--where", "week=12"]


@pytest.fixture(params=["alone", "joined"])
def files(request, tmp_path):
    def save(long, subjects=FRAME):
        joined = ["--join", save_frame(tmp_path, subjects[["key", "age"]], "csv", "subjects")]
        path = save_frame(tmp_path, long, "csv")
        return [path, *OPTIONS, "--id", "key", *joined * (request.param == "joined")]

    return save


@pytest.mark.parametrize("order", ["key", "week"])
def test_dropouts_are_as_patients_with_an_empty_outcome(tmp_path, files, result, order):
    page = tmp_path / "page.html"
    found = result(*files(LONG.sort_values(order, kind="stable")), *TEST, "--report", page)
    blank = FRAME.assign(week=12, score=FRAME["score"].mask(FRAME["key"].isin(GONE)))
    expected = result(save_frame(tmp_path, blank, "csv", "blank"), *OPTIONS, *TEST)
    assert (found["estimates"], found["warnings"]) == (expected["estimates"], expected["warnings"])
    assert "24 of 60 (40%) in 'Drug'" in found["warnings"][0]
    assert "leaves out 24 patients without an outcome" in page.read_text("utf-8")


def test_no_arm_is_guessed_in_a_crossover(tmp_path, files, result):
    other = LONG["arm"].map({"Drug": "Placebo", "Placebo": "Drug"})
    long = LONG.assign(arm=LONG["arm"].where(LONG["week"] == 12, other)).query(
        "not (week == 8 and key in @GONE)"
    )
    page = tmp_path / "page.html"
    warnings = " ".join(result(*files(long), *TEST, "--report", page)["warnings"])
    assert "The arm is not known for 24 patients" in warnings
    assert "runs the scheme without 24 patients" in warnings
    assert "leaves out 24 patients without an outcome" in page.read_text("utf-8")


def test_screen_failures_are_no_dropouts(files, result):
    long = LONG.assign(arm=LONG["arm"].mask(LONG["key"].isin(GONE), "Screen failure"))
    assert result(*files(long))["warnings"] == []


def test_a_subgroup_is_no_dropout_and_the_rows_add_up(tmp_path, result):
    path = save_frame(tmp_path, LONG, "csv")
    found = result(path, *OPTIONS, "--id", "key", "--where", "smoker=No")
    lost = (FRAME["key"].isin(GONE) & (FRAME["smoker"] == "No")).sum()
    assert [n for reason, n in found["left_out"].items() if "outcome" in reason] == [lost]
    assert found["rows_read"] == len(LONG)


def test_without_an_id_the_report_claims_no_complete_outcomes(tmp_path, output):
    output(save_frame(tmp_path, LONG, "csv"), *OPTIONS, "--report", page := tmp_path / "page.html")
    assert "the filter keeps no row are not counted" in page.read_text("utf-8")
