"""Runs that are really killed, starved of disk, damaged or doubled."""

import os
import shlex
import signal
import subprocess
import time

import pytest
from studies import execute, repeatable, run, run_command, write_study

from semitrial.cli import main
from semitrial.store.stage import ORDER

# Loaded by every Python process of a run. The chosen stage's last job is stopped at the worst
# moment: its file is written, and is about to be moved into place.
SABOTEUR = """
import os, signal, sys, time

def before_rename(event, arguments):
    words = sys.orig_argv
    if event != "os.rename" or "semitrial.engine.stages" not in words:
        return
    _, stage, _, part = words[words.index("semitrial.engine.stages") + 1 :][:4]
    if stage == os.environ.get("KILL_IN") and part != "0-20":
        if stage != "report" or str(arguments[1]).endswith("manifest.json"):
            os.killpg(0, signal.SIGKILL)
    if stage == os.environ.get("PAUSE_IN"):
        open("paused", "w").close()
        while os.path.exists("paused"):
            time.sleep(0.05)

sys.addaudithook(before_rename)
"""


@pytest.fixture
def saboteur(tmp_path):
    (tmp_path / "hooks").mkdir()
    (tmp_path / "hooks/sitecustomize.py").write_text(SABOTEUR)
    return str(tmp_path / "hooks")


@pytest.fixture
def expected(first_run):
    return repeatable(first_run[0] / "results/small")


def stage_files(folder):
    return {path: path.read_bytes() for path in folder.glob("results/stages/*/*/*.parquet")}


def test_a_kill_in_every_stage_loses_no_finished_work(tmp_path, saboteur, expected):
    folder = write_study(tmp_path / "project").parent
    finished = {}
    for stage in (name for name in ORDER if name != "reestimate"):  # Only some plans have that one.
        killed = run(folder, status=-signal.SIGKILL, KILL_IN=stage, PYTHONPATH=saboteur)
        assert "Estimator" not in killed.stdout
        assert not (folder / "results/small/manifest.json").exists()
        assert finished.items() <= stage_files(folder).items()
        finished = stage_files(folder)
    assert run(folder).jobs == {"report": 1}
    assert stage_files(folder) == finished
    assert repeatable(folder / "results/small") == expected
    assert main(["verify", str(folder / "results/small")]) == 0


def test_a_truncated_file_is_named_and_its_remedy_works(project, expected):
    damaged = next(project.glob("results/stages/estimate/*/0-20.parquet"))
    damaged.write_bytes(damaged.read_bytes()[:-300])
    failed = run(project, status=1)
    assert f"{damaged.relative_to(project)} is damaged" in failed.stderr
    assert "Delete it and run the study again" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert "Estimator" not in failed.stdout
    assert repeatable(project / "results/small") == expected

    damaged.unlink()
    assert run(project).jobs == {"estimate": 1, "aggregate": 1, "report": 1}
    assert repeatable(project / "results/small") == expected


def test_a_full_disk_gives_no_table_and_is_recovered_from(tmp_path, expected):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    folder = write_study(tmp_path).parent
    mount = "mkdir -p results; mount -t tmpfs -o size=72k tmpfs results"
    try:
        subprocess.run([*private, mount], cwd=folder, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system cannot mount a small private disk")
    command = shlex.join(run_command("small.yaml", "--cores", 1))
    script = f"""{mount}
        if {command} > full.txt 2>&1; then exit 9; fi
        cp -a results when_full
        mount -o remount,size=20m results
        {command}
        cp -a results when_done"""
    execute([*private, script], folder)
    assert "No space left on device" in (folder / "full.txt").read_text()
    assert "Traceback" not in (folder / "full.txt").read_text()
    assert "memory" not in (folder / "full.txt").read_text()
    assert not (folder / "when_full/small/table.md").exists()
    kept = list(folder.glob("when_full/stages/*/*/*.parquet"))
    assert kept
    for path in kept:
        later = folder / "when_done" / path.relative_to(folder / "when_full")
        assert later.read_bytes() == path.read_bytes()
    assert repeatable(folder / "when_done/small") == expected


def test_a_second_run_on_the_same_results_is_turned_away(tmp_path, saboteur, expected, monkeypatch):
    folder = write_study(tmp_path / "project").parent
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", saboteur, prepend=os.pathsep)
        patch.setenv("PAUSE_IN", "fit")
        first = subprocess.Popen(run_command("small.yaml", "--cores", 2), cwd=folder)
    try:
        while first.poll() is None and not (folder / "paused").exists():
            time.sleep(0.05)
        second = run(folder, status=2)
        assert main(["prune", str(folder / "results"), "--delete"]) == 2
    finally:
        (folder / "paused").unlink(missing_ok=True)
        first.wait()
    assert "Another run is using results" in second.stderr
    assert first.returncode == 0
    # The first run had two cores, and the expected bytes come from one.
    assert repeatable(folder / "results/small") == expected
    assert main(["verify", str(folder / "results/small")]) == 0
