"""The user's estimators in an atlas: where they run, what is reused, and what is shown."""

import re
from pathlib import Path

import pandas as pd
import pytest
import yaml
from studies import ROOT, TRIAL, build, write_study

from semitrial.cli import main
from semitrial.engine.additions import with_additions
from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.report.figures.atlas import _looks
from semitrial.study.additions import read_additions
from semitrial.study.loading import load_study

FUNCTIONS = """
def means(outcome, treatment, strata, covariates, times=1):
    a, b = outcome[treatment == 1], outcome[treatment == 0]
    return times * (a.mean() - b.mean()), (a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b)) ** 0.5
def cox(outcome, treatment, strata, covariates, time=None, event=None): ...
crude = ustat = means
"""


@pytest.fixture(autouse=True)
def studies(tmp_path, monkeypatch):
    """Of a difference, of a ratio, and of a hazard ratio."""
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(FUNCTIONS)
    trial = pd.read_csv(ROOT / "tests/data/inputs/clean.csv")
    trial.assign(score=trial.score.abs() + 1, died=1).to_csv("trial.csv", index=False)
    write_study(tmp_path, "plain", estimators="crude", replicates=4)
    write_study(tmp_path, "ratio", estimators=None, contrast="ratio")
    write_study(tmp_path, "times", trial=TRIAL | {"status": "died", "event": 1})


def added(*texts, to=("plain", "ratio", "times"), **entry):
    if entry:
        Path("more.yaml").write_text(yaml.safe_dump({"estimators": [{"file": "own.py"} | entry]}))
    paths = [Path(f"{name}.yaml") for name in to]
    return with_additions(paths, read_additions(texts or ["more.yaml"]), None, Path("copies"))


@pytest.mark.parametrize(
    ("entry", "run_in", "on_pseudo_outcomes"),
    [
        ({"function": "means"}, ["plain", "times"], ["atlas_times"]),
        ({"function": "means", "contrast": "ratio"}, ["ratio"], []),
        ({"function": "means", "outcome_kinds": "continuous"}, ["plain"], []),
        ({"function": "cox", "contrast": "hazard_ratio"}, ["times"], []),
    ],
)
def test_it_runs_only_where_it_gives_the_studys_contrast(entry, run_in, on_pseudo_outcomes):
    paths, (record,) = added(**entry)
    assert record.on_pseudo_outcomes == on_pseudo_outcomes
    for name, path in zip(("plain", "ratio", "times"), paths, strict=True):
        before, after = (load_study(each).study for each in (Path(f"{name}.yaml"), path))
        new = [entry["function"]] if name in run_in else []
        assert after.estimator_names == before.estimator_names + new
        assert (name in record.left_out) == (not new)


def test_the_built_in_estimates_are_reused_and_the_args_arrive():
    (copy,), _ = added(to=["plain"], function="means", args={"times": 2})
    before, after = (StageGraph(load_study(p), Path("out")) for p in (Path("plain.yaml"), copy))
    assert {name for name in before.files if "/aggregate/" not in name} < set(after.files)
    estimates = pd.read_parquet(build(copy) / "estimates.parquet").groupby("estimator").estimate
    assert estimates.get_group("means").values == pytest.approx(2 * estimates.get_group("crude"))


@pytest.mark.parametrize(
    ("texts", "entry", "message"),
    [
        (["own.py"], {}, "as FILE:FUNCTION"),
        (["lost.py:means"], {}, "there is no UTF-8 Python file at lost.py"),
        (["own.py:mean"], {}, "Did you mean 'means'?"),
        (["own.py:ustat"], {}, "'ustat' is a built-in estimator"),
        (["own.py:crude"], {}, "plain already has an estimator called 'crude'"),
        (["own.py:cox"], {}, "cox takes `time` and `event`, so say what it estimates"),
        (["own.py:means", "./own.py:means"], {}, "Two added estimators are called 'means'"),
        (["plain.yaml"], {}, "has only `estimators`"),
        ([], {"function": "means", "contrast": "odds_ratio"}, "means suits none of the atlas's"),
        ([], {"function": "means", "lable": "M"}, "more.yaml, line 4"),
    ],
)
def test_a_slip_is_one_message(texts, entry, message):
    with pytest.raises(InputError, match=re.escape(message)):
        added(*texts, **entry)


def test_only_the_atlas_takes_add(capsys):
    assert main(["run", "plain.yaml", "--add", "own.py:means"]) == 2
    assert "--add is for the atlas" in capsys.readouterr().err


def test_every_kind_of_outcome_has_its_own_look():
    assert len(set(_looks([*"abcdef"]).values())) == 6
