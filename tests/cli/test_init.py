import re

import pytest
import yaml
from trial.support import (
    CLEAN,
    DATA,
    OPEN_TRIALS,
    OPTIONS,
    assert_clean,
    columns,
    relabelled,
    save,
    with_cell,
)

from semitrial.cli import main
from semitrial.spec.trial import TrialSpec
from semitrial.trial.clean import load_trial


@pytest.fixture
def starter(capsys):
    def run(*words):
        assert main(["init", *map(str, words)]) == 0
        return capsys.readouterr().out

    return run


def parse(text):
    return yaml.load(text, yaml.BaseLoader)


def listed(text):
    return [" ".join(line.split()[1:]) for line in text.splitlines() if line.startswith("#   ")]


def test_nothing_is_guessed(starter, monkeypatch):
    monkeypatch.chdir(DATA)
    assert parse(starter("inputs/clean.csv")) == {
        "trial": {
            "file": "inputs/clean.csv",
            "outcome": "",
            "treatment": {"column": "", "treated": ""},
            "strata": [],
            "continuous": [],
            "categorical": [],
        },
        "terms": ["linear", "indicators"],
        "outcome_model": {"kind": "calibrated"},
        "estimators": ["unadjusted", "ols", "ustat", "ustat_leverage", "loo_ridge"],
        "randomization": {"scheme": "block", "block_size": "6", "allocation": "0.5"},
        "seed": "2025",
        "replicates": "2000",
        "level": "0.95",
        "scale": "1",
        "n": "60",
    }


def test_columns_are_listed_with_kind_and_missing_count(tmp_path, starter):
    table = with_cell("baseline", 4, "<10") | {"id": [f"P{i}" for i in range(60)]}
    table |= {"blank": [""] * 60, "dose": ["0", "5", "NA", "-99"] * 15}
    table["smoker"][:3] = ["", "None", "n/a"]
    lines = listed(starter(save(tmp_path, table), "--missing-codes", "-99"))
    assert "baseline numeric 0 but line 6 holds '<10'" in lines
    assert "smoker categorical 2 'No', 'None', 'Yes'" in lines
    assert "id text 0 60 values" in lines
    assert "blank empty 60" in lines
    assert "dose numeric 30 '0', '5'" in lines


@pytest.mark.parametrize(
    "name",
    [
        "inputs/spreadsheet_export.csv",
        "inputs/typed.tsv",
        "formats/write_table.txt",
        "formats/write_csv2.csv",
        "formats/labelled.dta",
    ],
)
def test_the_header_is_found_without_any_column_name(starter, name):
    kinds = [line.lower().split()[:2] for line in listed(starter(DATA / name))[1:]]
    numeric = {"age", "baseline", "score"}
    assert kinds == [[c, "numeric" if c in numeric else "categorical"] for c in columns()]


def test_a_row_of_group_titles_is_not_taken_for_the_header(tmp_path, starter):
    path = save(tmp_path, "Design,,Before,(score),Habits,After\n" + CLEAN.read_text("utf-8"))
    assert [line.split()[0] for line in listed(starter(path))[1:]] == list(columns())


def test_every_option_reaches_the_study(starter):
    given = {
        "outcome": "outcome",
        "event": "1_yes",
        "strata": ["site"],
        "continuous": ["age", "risk"],
        "categorical": ["gender"],
        "missing": "drop",
        "missing_codes": ["-99"],
        "not_missing": ["NA"],
        "encoding": "utf-8",
        "decimal": ".",
    }
    words = ["--treatment", "rx", "--treated", "1_indomethacin", "--control", "0_placebo"]
    words += ["--merge", "site", "1_UM", "2_IU", "--merge", "site", "3_UK", "4_Case"]
    words += ["--terms", "squares", "--method", "ols", "--level", "0.9"]
    for key, value in given.items():
        words += ["--" + key.replace("_", "-"), *([value] if isinstance(value, str) else value)]
    study = parse(starter(OPEN_TRIALS / "indo.csv", *words))
    assert study["trial"] == given | {
        "file": (OPEN_TRIALS / "indo.csv").as_posix(),
        "treatment": {"column": "rx", "treated": "1_indomethacin", "control": "0_placebo"},
        "merge": {"site": [["1_UM", "2_IU"], ["3_UK", "4_Case"]]},
    }
    assert (study["terms"], study["estimators"]) == (["squares"], ["ols"])
    assert (study["level"], study["n"]) == ("0.9", "600")


@pytest.mark.parametrize("name", ["a\nn: 5", "#a", "a: b", 'it\'s "x"', "{a}, [b]", "\x1b[1m\\"])
def test_any_name_stays_text(tmp_path, starter, name):
    table = relabelled("smoker", {"Yes": "Y" + name})
    table = {name if key == "age" else key: cells for key, cells in table.items()}
    path = save(tmp_path, table, "my trial #1.csv")
    written = starter(path, *(name if word == "age" else word for word in OPTIONS))
    assert written.replace("\n", "").isprintable()
    study = parse(written)
    assert (study["n"], study["trial"]["continuous"]) == ("60", [name, "baseline"])
    assert_clean(load_trial(path, TrialSpec(**study["trial"])))


def test_the_planning_lines_work_once_uncommented(starter):
    written = re.sub(r"(?m)^n: .*", "", starter(CLEAN, *OPTIONS))
    study = yaml.safe_load(re.sub(r"(?m)^# (n|effect|target_power):", r"\1:", written))
    assert (study["n"], study["target_power"]) == ("auto", 0.8)
    assert study["effect"] > 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--outcome", "scores"], "Did you mean 'score'?"),
        (["--treatment", "arm", "--treated", "Drugs"], "Did you mean 'Drug'?"),
        ([*OPTIONS, "--strata", "age"], "too many for a category"),
        (["--method", "olss"], "Did you mean 'ols'?"),
        (["--level", "95"], "between 0 and 1"),
    ],
)
def test_options_are_checked_against_the_file(capsys, words, cause):
    assert main(["init", str(CLEAN), *words]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err
    assert printed.out == ""
