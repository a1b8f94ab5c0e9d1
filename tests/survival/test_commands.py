"""What `analyze` and `init` make of a time and a status, and what they refuse."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from timed import analysed, smoking, veteran

import semitrial
from semitrial.cli import main

COLUMNS = "--outcome time --treatment arm --treated 1 --method crude"
STATUS = "--status event --event 1"


@pytest.fixture
def run(tmp_path, capsys):
    def run(table, options=STATUS, command="analyze", status=0, columns=COLUMNS):
        table.to_csv(path := tmp_path / "trial.csv", index=False)
        assert main([command, str(path), *f"{columns} {options}".split()]) == status
        return capsys.readouterr()

    return run


def changed(column, rows, value):
    table = smoking()
    return table.assign(**{column: table[column].astype(object).mask(rows(table), value)})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (smoking(), "--status event", "--status: needs --event"),
        (smoking(), "--status event --event 2", "has no value '2'"),
        (smoking(), "--status x0 --event 36", "The --status 'x0' has 45 values"),
        (smoking(), "--status time --event 0", "as the outcome and as the status"),
        (smoking(), f"{STATUS} --categorical event", "as the status and as categorical"),
        (smoking().eval("copy = 1 - event"), f"{STATUS} --continuous copy", "copy of the outcome"),
        (changed("time", lambda t: t.index == 3, -2), STATUS, "line 5: '-2' is a negative time"),
        (changed("event", lambda t: t.arm == 1, 0), STATUS, "an arm has no event"),
        (changed("event", lambda t: t.index == 1, "01"), STATUS, "'01' is nearly the event '1'"),
        (smoking(), f"{STATUS} --contrast rmst", "rmst needs a --horizon"),
        (smoking(), f"{STATUS} --contrast rmst --horizon 0", "a time above 0, not 0"),
        (smoking(), f"{STATUS} --contrast rmst --horizon nan", "a time above 0, not nan"),
        (smoking(), f"{STATUS} --horizon 90", "has no --horizon"),
        (smoking(), f"{STATUS} --contrast difference", "A time to event has no difference"),
        (smoking(), "--contrast hazard_ratio", "is for a time to event. Name the column"),
        (smoking(), "--horizon 90", "--horizon is for a time to event"),
        (smoking(), f"{STATUS} --method logistic", "this one is time-to-event"),
        (
            changed("time", lambda t: (t.arm == 1) & (t.time == 182), 175),
            f"{STATUS} --contrast survival --horizon 180",
            "--horizon 180 is past the follow-up of arm '1', which ends at 175",
        ),
        (veteran(), f"{STATUS} --contrast rmst --horizon 1000", "arm '1', which ends at 999"),
        (smoking().eval("time = time + 200 * arm"), STATUS, "0 or infinite"),
        (smoking().eval("CNSR = 1 - event"), "--status CNSR --event 1", "CNSR, 0 is the event"),
        (smoking(), f"{STATUS} --margin 1.3 --better higher", "With higher hazards better"),
        (smoking(), f"{STATUS} --contrast rmst --horizon 90 --margin -90", "between -90 and 90"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_message_names_the_cause(run, table, options, message):
    printed = run(table, options, status=2)
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


def test_adams_coding_and_labels_give_the_same_result(run):
    table = smoking()
    reasons = 1 + table.index % 2
    table = table.assign(
        CNSR=(1 - table.event) * reasons, state=table.event.map(["No", "Yes"].__getitem__)
    )
    results = [
        json.loads(run(table, f"{options} --format json").out)
        for options in (STATUS, "--status CNSR --event 0", "--status state --event yes")
    ]
    for key in ("estimates", "arms", "log_rank"):
        assert results[0][key] == results[1][key] == results[2][key]
    assert "'0' is the event, and '1', '2' are censored" in results[1]["notes"][0]
    assert (results[0]["estimates"][0]["contrast"], results[0]["means"]) == ("hazard_ratio", [])


def test_the_status_comes_from_the_file_of_outcomes():
    table = smoking().rename_axis("id").reset_index()
    records, subjects = table[["id", "time", "event"]], table.drop(columns=["time", "event"])
    given = {"outcome": "time", "status": "event", "event": 1, "treatment": "arm", "treated": 1}
    found = semitrial.analyze(records[::-1], join=subjects, id="id", method="crude", **given)
    assert found.estimates.estimate[0] == pytest.approx(analysed(smoking()).estimates.estimate[0])


def test_a_missing_time_or_status_is_a_missing_outcome(run):
    table = smoking().astype({"time": float, "event": float})
    table.loc[0, "time"] = table.loc[1, "event"] = np.nan
    found = json.loads(run(table, f"{STATUS} --format json").out)
    assert found["left_out"] == {"without an outcome": 2}
    assert (
        found["estimates"] == json.loads(run(table[2:], f"{STATUS} --format json").out)["estimates"]
    )


def test_a_censored_time_is_not_averaged_without_a_word(run):
    assert "'event' tells which times are censored" in run(smoking(), "").err
    assert "censored" not in run(smoking().drop(columns="event"), "").err
    assert "censored" not in run(smoking(), "--outcome x0").err


@pytest.mark.parametrize(
    ("table", "options", "warning"),
    [
        (smoking(), "", None),
        (smoking(), "--contrast rmst --horizon 182", None),
        (smoking(), "--contrast survival --horizon 0.5", "by the horizon there are 8 in '0' and 4"),
        (veteran(), "--contrast rmst --horizon 600", "at the horizon: 0 in '0' and 2 in '1'"),
        (smoking().eval("time = time // 60"), "", "heavily tied"),
        (smoking().eval("site = arm * (x0 > 40)"), "--strata site", "Every method assumes one"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_warnings(run, table, options, warning):
    warnings = json.loads(run(table, f"{STATUS} {options} --format json").out)["warnings"]
    assert any(warning in each for each in warnings) if warning else not warnings


def test_the_randomization_test_agrees_with_the_log_rank_test(run):
    options = f"{STATUS} --test randomization --scheme simple --draws 2000 --format json"
    found = json.loads(run(veteran().eval("time = time * (1 + arm / 3)"), options).out)
    (effect,), (test,) = found["estimates"], found["log_rank"]
    assert 0.02 < test["p_value"] < 0.5
    assert abs(effect["p_randomization"] - test["p_value"]) < 3 * effect["p_randomization_mcse"]


def test_the_text_and_the_page(run, tmp_path):
    table = smoking()
    text = run(table, f"{STATUS} --strata site --report {tmp_path / 'page.html'}").out
    page = (tmp_path / "page.html").read_text()
    for each in (" ".join(text.split()), page):
        assert "not the conditional one of an adjusted or stratified Cox model" in each
        assert "stratified" in each.split("Chi-square")[1]
    figure = base64.b64decode(re.findall(r'base64,([^"]+)"', page)[1]).decode()
    at_risk = [(own.time >= t).sum() for _, own in table.groupby("arm") for t in range(0, 183, 25)]
    assert " ".join(map(str, at_risk)) in " ".join(re.findall(r">([^<>]+)</text>", figure))


def test_init_points_out_a_likely_pair_and_chooses_nothing(run):
    adtte = pd.DataFrame({"AGE": smoking().x0, "AVAL": smoking().time, "CNSR": 1 - smoking().event})
    study = run(adtte, "", "init", columns="").out
    assert "# A time to event? The outcome may be AVAL, with the status CNSR (in ADaM" in study
    assert not re.search(r"^ *(status|event): ", study, re.MULTILINE)
    assert "A time to event?" not in run(adtte.drop(columns="CNSR"), "", "init", columns="").out


def test_inits_study_gives_the_analysis_of_its_options(run, tmp_path, capsys):
    options = f"{STATUS} --contrast rmst --horizon 90"
    (path := tmp_path / "study.yaml").write_text(run(smoking(), options, "init").out)
    assert main(["analyze", str(path), "--format", "csv"]) == 0
    printed = capsys.readouterr().out
    assert printed == run(smoking(), f"{options} --format csv").out
    assert printed.splitlines()[1].endswith(",90.0")
