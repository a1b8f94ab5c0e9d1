"""What `semitrial run` shows, on a terminal and off one."""

import os
import pty
import re
import subprocess
from contextlib import suppress

from studies import SMALL, execute, run_command, write_study

DIES = "import sys, os\ndef own(*trial):\n    sys.stderr.write('out of cheese'); os._exit(3)\n"


def test_off_a_terminal_a_few_lines_then_verdict_table_and_paths(project):
    write_study(project, replicates=100, n=[20, 80])
    done = execute(run_command("small.yaml", "--cores", 2), project)
    warning, *progress = [line for line in done.stderr.splitlines() if line]
    progress = [line for line in progress if not line.startswith("Warning")]
    assert warning.startswith("Warning: small:")
    # One batch of 20 was there already.
    assert progress[0] == "Simulating 180 replicates."
    assert re.fullmatch(r"\d+ of 180 replicates, about 0:\d\d:\d\d left.", progress[1])
    assert progress[4:] == ["180 of 180 replicates."]
    marks = "# Verdict", "| Estimator ", "\nNo estimate: ", "Table: ", "Report: "
    places = [done.stdout.index(mark) for mark in marks]
    assert places == sorted(places)
    assert "## Failures" not in done.stdout


def test_on_a_terminal_one_bar_that_is_gone_before_the_results(project):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        run_command("small.yaml", "--forcerun", "estimate"),
        cwd=project,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
        stdout=theirs,
        stderr=theirs,
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # Linux's end of file
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert process.wait() == 0
    bar, _, results = shown.decode().partition("# Verdict")
    assert re.search(r"Simulating .*━.* 0 of 30 replicates", bar)
    assert re.search(r"Reporting .*━.* 30 of 30 replicates", bar)
    assert bar.count("\n") <= 2
    assert "━" not in results
    assert "jobid" not in bar + results


def test_a_cause_shows_once_and_failed_jobs_are_summed_up(project):
    (project / "own.py").write_text(DIES)
    write_study(project, estimators=[*SMALL["estimators"], {"file": "own.py", "function": "own"}])
    failed = execute(run_command("small.yaml", "--keep-going"), project, status=1)
    assert failed.stdout == ""
    assert sorted(failed.stderr.splitlines()) == [
        "2 jobs failed (2 of estimate). Finished work is kept for the same command.",
        "Simulating 30 replicates.",
        "out of cheese",
        "results/small is not up to date with its study. It keeps the last finished run's outputs.",
    ]
