"""`semitrial.run` and `semitrial.load`."""

import io
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from studies import ROOT, SMALL, TRIAL, build, write_study

import semitrial
from semitrial.api.run import _study_file
from semitrial.cli import main
from semitrial.study.loading import load_study
from snakemake_logger_plugin_semitrial.meters import choose_meter

RELEASED = sorted(ROOT.glob("tests/data/format[12]/results/*/manifest.json"))
WAITS = """import os, time
def waits(outcome, treatment, strata, covariates):
    with open("pid.tmp", "w") as file:
        file.write(str(os.getpid()))
    os.rename("pid.tmp", "pid")
    time.sleep(100)
"""


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """With arms whose labels a careless reader of CSV would change."""
    folder = tmp_path_factory.mktemp("grid")
    trial = pd.read_csv(ROOT / "tests/data/inputs/clean.csv")
    trial.assign(arm=np.resize(["Placebo", "01", "+1"], len(trial))).to_csv(folder / "trial.csv")
    trial = TRIAL | {"treatment": {"column": "arm", "control": "Placebo", "treated": ["01", "+1"]}}
    keys = {"n": [45, 60], "effect": 3, "outcome_model": {"kind": "observed"}}
    return build(write_study(folder, trial=trial, replicates=6, estimators=["ancova"], **keys))


@pytest.mark.parametrize("manifest", RELEASED, ids=lambda path: path.parent.name)
def test_released_results_open_and_agree_with_their_replicates(manifest):
    results = semitrial.load(manifest.parent)
    first = results.table.iloc[0]
    same = results.estimates.query("estimator == @first.estimator").head(6)
    assert first.sd == pytest.approx(first.scale * same.estimate.std())
    assert set(results.performance.estimator) == set(results.table.estimator)
    assert results.sample_size.empty
    assert bool(results.verdict) == (json.loads(manifest.read_bytes())["format"] > 1)
    assert first.estimator in repr(results)
    assert len(results.trial(5)) == json.loads(manifest.read_bytes())["scenarios"][0]["n"]


def test_a_trial_is_the_one_that_replay_prints_and_gives_the_stored_estimate(grid, capsys):
    results = semitrial.load(grid)
    trial, scenario = results.trial(3, n=60), results.table.scenario.iloc[-1]
    assert main(["replay", str(grid), "--replicate", "3", "--scenario", scenario]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    pd.testing.assert_frame_equal(trial, printed)
    pd.testing.assert_frame_equal(trial, pickle.loads(pickle.dumps(results)).trial(3, scenario))
    options = {"outcome": "outcome", "treatment": "treatment", "treated": [1, 2], "control": 0}
    again = semitrial.analyze(
        trial, **options, strata="stratum", continuous=trial.columns[3:], method="ancova"
    )
    stored = results.estimates.query("n == 60 and replicate == 3")
    assert again.estimates.estimate.to_list() == pytest.approx(stored.estimate.to_list())


def test_labels_stay_as_they_are_and_a_plan_has_its_sizes(grid):
    results = semitrial.load(grid)
    assert set(results.table.arm) == set(results.estimates.arm) == {"01", "+1"}
    assert set(results.sample_size.estimator) == {"ancova"}


@pytest.mark.parametrize(
    ("replicate", "which", "message"),
    [
        (0, {}, r"Say which of 2 scenarios, as in trial\(0, n=45\)"),
        (0, {"n": 100}, "No scenario has n=100. Give 45 or 60"),
        (0, {"size": 90}, "The scenarios have no 'size'"),
        (0, {"scenario": "large"}, "There is no scenario 'large'"),
        (6, {"n": 45}, "they run from 0 to 5"),
        (1.5, {"n": 45}, "a whole number"),
    ],
)
def test_a_trial_must_be_named_exactly(grid, replicate, which, message):
    with pytest.raises(semitrial.InputError, match=message):
        semitrial.load(grid).trial(replicate, **which)


def test_changed_outputs_give_no_numbers(grid, tmp_path):
    folder = shutil.copytree(grid, tmp_path / "small")
    opened, table = semitrial.load(folder), pd.read_csv(folder / "table.csv")
    table.assign(cp=95).to_csv(folder / "table.csv")
    pd.read_parquet(folder / "estimates.parquet").head().to_parquet(folder / "estimates.parquet")
    assert opened.table.cp.to_list() == pytest.approx(table.cp.to_list())
    with pytest.raises(semitrial.InputError, match=r"estimates\.parquet is not the file"):
        _ = opened.estimates
    with pytest.raises(semitrial.InputError, match=r"table\.csv is not the file"):
        semitrial.load(folder)


def test_a_dict_keeps_its_name_its_values_and_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path).parent)
    (tmp_path / "own.py").write_text("def own(y, a, s, x, text, rate): ...")
    args = {"text": "1e5", "rate": np.float64(1e-5)}
    study = SMALL | {"estimators": ({"file": Path("own.py"), "function": "own", "args": args},)}
    path = _study_file(study | {"n": np.array([80, 90])}, Path("out"), None)
    assert path == _study_file(dict(reversed(study.items())) | {"n": (80, 90)}, Path("out"), None)
    assert path != _study_file(study, Path("out"), None)
    file = load_study(path)
    assert file.estimators[0].method.args == {"text": "1e5", "rate": 1e-5}
    assert file.trial_paths(file.study.trial) == [tmp_path / "trial.csv"]

    frame = pd.read_csv("trial.csv")
    framed = load_study(_study_file(SMALL | {"trial": TRIAL | {"file": frame}}, Path("out"), "a"))
    assert framed.name == "a"
    assert framed.source.trial.outcome.tolist() == file.source.trial.outcome.tolist()


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (SMALL | {"estimators": [np.mean]}, {}, "estimators: jobs run in other processes"),
        (SMALL | {"effect": np.nan}, {}, "effect: give text, a number, a list or a dict, not nan"),
        (SMALL, {"cores": 0}, "`cores` is a whole number from 1"),
        (SMALL, {"name": "../up"}, "`name` is that of a folder"),
        ("table1", {"name": "mine"}, "`name` is for a dict"),
        ("tabel1", {}, "Did you mean 'table1'"),
        (SMALL | {"replicate": 5}, {}, "^In the study, replicate: unknown key"),
    ],
)
def test_a_refusal_is_one_message(tmp_path, study, options, message):
    with pytest.raises(semitrial.InputError, match=message):
        semitrial.run(study, tmp_path, **options)


def test_a_dict_shares_the_stored_work_of_the_same_study_as_a_file(project, monkeypatch, capfd):
    monkeypatch.chdir(project)
    results = semitrial.run(SMALL, cores=1, replicates=40)
    assert capfd.readouterr() == ("", "Simulating 20 replicates.\n20 of 20 replicates.\n")
    before = semitrial.load("results/small").estimates
    shared = results.estimates.query("replicate < 30").reset_index(drop=True)
    pd.testing.assert_frame_equal(shared, before)


def test_a_failed_job_gives_its_cause(project, monkeypatch):
    monkeypatch.chdir(project)
    Path("own.py").write_text("import os\ndef own(*trial): os.write(2, b'no cheese'); os._exit(3)")
    with pytest.raises(semitrial.RunError, match=r"(?m)^no cheese$"):
        semitrial.run(SMALL | {"estimators": [{"file": "own.py", "function": "own"}]}, cores=1)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_job_outlives_its_caller(project, stop):
    (project / "own.py").write_text(WAITS)
    write_study(project, estimators=[{"file": "own.py", "function": "waits"}])
    caller = subprocess.Popen(
        [sys.executable, "-c", "import semitrial; semitrial.run('small.yaml', cores=1)"],
        cwd=project,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (project / "pid").exists():
        assert caller.poll() is None, caller.stderr.read()
        time.sleep(0.05)
    caller.send_signal(stop)
    told = caller.communicate()[1]
    assert ("KeyboardInterrupt: Every job has stopped" in told) == (stop == signal.SIGINT)
    with suppress(ProcessLookupError):
        for _ in range(600):
            os.kill(int((project / "pid").read_text()), 0)
            time.sleep(0.05)
        pytest.fail("The job is still running.")


def test_in_a_notebook_one_bar_is_updated_and_then_cleared(monkeypatch):
    shown = []

    def show(bundle, **options):
        shown.append(bundle["text/html"])
        return SimpleNamespace(update=show)

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=show))
    meter = choose_meter()
    meter.follow("expect", [["a", "0-10", True], ["a", "10-30", False], ["a", "30-40", False]], [])
    meter.follow("begin", "estimate", "a", "10-30")
    meter.follow("finish", "a", "10-30")
    meter.close()
    assert shown[-2].startswith('<progress value="20" max="30"></progress> Simulating 20 of 30')
    assert shown[-1] == ""
