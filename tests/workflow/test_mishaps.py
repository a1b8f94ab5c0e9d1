"""Read-only folders, moved files, Ctrl-C, and failures after a good run."""

import shlex
import signal
import subprocess

import pytest
from studies import TRIAL, execute, repeatable, run, run_command, write_study

from semitrial.cli import main

# Loaded by every Python process of a run. Code in the variable runs in the chosen stage's job.
HOOK = """
import os, signal, sys, time

def hook(event, arguments):
    if os.environ["STAGE"] in sys.orig_argv and event == os.environ["EVENT"]:
        if os.environ["WORD"] in str(arguments[:2]):
            exec(os.environ["CODE"])

sys.addaudithook(hook)
"""


@pytest.fixture
def at(tmp_path):
    (tmp_path / "hooks").mkdir()
    (tmp_path / "hooks/sitecustomize.py").write_text(HOOK)

    def variables(stage, event, word, code):
        names = "STAGE", "EVENT", "WORD", "CODE", "PYTHONPATH"
        return dict(zip(names, (stage, event, word, code, str(tmp_path / "hooks")), strict=True))

    return variables


@pytest.mark.parametrize(
    ("code", "status"),
    [("raise OSError(28, 'No space')", 1), ("os.killpg(0, signal.SIGKILL)", -signal.SIGKILL)],
    ids=["fails", "killed"],
)
def test_a_report_that_does_not_finish_leaves_the_last_one_whole(project, at, code, status):
    before = repeatable(project / "results/small")
    write_study(project, level=0.5)
    failed = run(project, status=status, **at("report", "open", "table.tex", code))
    assert "Estimator" not in failed.stdout
    assert repeatable(project / "results/small") == before
    assert main(["verify", str(project / "results/small")]) == 0

    assert run(project).jobs == {"report": 1}
    assert "50% intervals" in (project / "results/small/table.md").read_text()


def test_a_forced_job_that_fails_leaves_its_last_file(project, at):
    run(project, "--forcerun", "estimate", status=1, **at("estimate", "open", ".tmp", "1 / 0"))
    assert main(["verify", str(project / "results/small")]) == 0
    assert run(project).jobs == {}


def test_ctrl_c_during_a_jobs_imports(project, at):
    write_study(project, level=0.5)
    ctrl_c = at("aggregate", "import", "numpy", "os.killpg(0, signal.SIGINT); time.sleep(9)")
    done = execute(run_command("small.yaml"), project, 130, **ctrl_c)
    assert done.stderr.endswith("Interrupted. The same command goes on from here.\n")
    logs = [path.read_text() for path in project.glob("results/stages/aggregate/*/*.log")]
    assert "Traceback" not in done.stderr + "".join(logs)
    assert run(project).jobs == {"aggregate": 1, "report": 1}


def test_sigterm_is_named_as_the_cause(project, at):
    write_study(project, level=0.5)
    terminate = at("aggregate", "import", "numpy", "os.killpg(0, signal.SIGTERM); time.sleep(9)")
    done = execute(run_command("small.yaml"), project, 143, **terminate)
    assert done.stderr.endswith("Stopped by SIGTERM. The same command goes on from here.\n")
    assert "memory" not in done.stderr


@pytest.mark.parametrize(("stage", "status"), [("prepare", 1), ("aggregate", 0)])
def test_a_trial_file_moved_in_mid_run(project, at, stage, status):
    write_study(project, level=0.5, trial=TRIAL | {"strata": []} if status else TRIAL)
    move = "os.path.exists('trial.csv') and os.rename('trial.csv', 'moved.csv')"
    done = execute(run_command("small.yaml"), project, status, **at(stage, "import", "numpy", move))
    assert (project / "moved.csv").exists()
    assert ("trial.csv was moved or deleted during the run" in done.stderr) == bool(status)
    assert "Traceback" not in done.stderr


def test_a_read_only_home_and_working_folder(tmp_path):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    folder = write_study(tmp_path / "home", estimators=[{"file": "own.py", "function": "f"}]).parent
    (folder / "own.py").write_text("def f(*trial):\n    return len(open('own.py').read()), 1\n")
    mount = "mount --bind home home; mount -o remount,ro,bind home; cd home"
    try:
        subprocess.run([*private, mount], cwd=tmp_path, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system cannot mount a private read-only folder")
    command = f"{mount}; unset XDG_CACHE_HOME; {shlex.join(run_command('small.yaml'))}"
    refused = execute([*private, command], tmp_path, 2, HOME=str(folder))
    (line,) = refused.stderr.splitlines()
    assert line.endswith("results cannot be written. Name another folder with --results.")

    (tmp_path / "config.yaml").write_text("results: ../out")
    done = execute([*private, f"{command} --configfile ../config.yaml"], tmp_path, HOME=str(folder))
    assert "No replicate failed" in done.stdout
    assert main(["verify", str(tmp_path / "out/small")]) == 0
