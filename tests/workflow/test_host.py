"""What engine/host.py asks of Snakemake outside its documented interface."""

import json
import sys

from studies import execute

PARENT = """
module child:
    snakefile: "child/Snakefile"
    prefix: "moved"

use rule * from child

rule all:
    input: "moved/folder"
    default_target: True
"""
CHILD = """
import json, logging
from pathlib import Path
from semitrial.engine.host import Host, executor_message

host, seen = Host(workflow), {}

def note(name, ask):
    try:
        seen[name] = ask()
    except Exception as error:
        seen[name] = repr(error)
    Path("seen.json").write_text(json.dumps(seen))

def lift_rate_limit():
    had_limit = bool(workflow.scheduling_settings.max_jobs_per_timespan)
    host.lift_rate_limit()
    return had_limit and not workflow.scheduling_settings.max_jobs_per_timespan

def ask_while_the_jobs_are_chosen(wildcards):
    note("runs_jobs", lambda: host.runs_jobs)
    note("forces_jobs", lambda: host.forces_jobs)
    note("shown", lambda: host.shown(Path("a")).is_absolute())
    note("drop_backup", lambda: host.drop_backup(Path("moved/folder")))
    if "lift_rate_limit" not in seen:
        note("lift_rate_limit", lift_rate_limit)
    return []

def ask_what_an_executor_would_say(record):
    if getattr(record, "event", None) == "job_error":
        note("executor_message", lambda: executor_message(record))
    elif getattr(record, "event", None) == "job_info" and record.rule_name == "folder":
        next(job for job in workflow.dag.jobs if job.name == "folder").log_error("TIMEOUT")
    return True

logger.addFilter(ask_what_an_executor_would_say)
note("root", lambda: host.root.name)
note("is_module", lambda: host.is_module)
note("has_prefix_for", lambda: host.has_prefix_for(Path("folder")))
note("as_typed", lambda: host.as_typed("results"))

rule folder:
    input: ask_while_the_jobs_are_chosen
    output: update(directory("folder"))
    shell: "true"
"""
EXPECTED = {
    "root": "child",
    "is_module": True,
    "has_prefix_for": True,
    "as_typed": "2026_12_21",
    "runs_jobs": True,
    "forces_jobs": True,
    "shown": True,
    "drop_backup": None,
    "lift_rate_limit": True,
    "executor_message": "TIMEOUT",
}


def test_snakemake_still_offers_what_host_relies_on(tmp_path):
    for folder in ("child", "work/moved/folder", "work/.snakemake/backups/moved/folder"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "Snakefile").write_text(PARENT)
    (tmp_path / "child/Snakefile").write_text(CHILD)
    options = "--cores 1 --scheduler greedy --forceall --directory work --config results=2026_12_21"
    done = execute([sys.executable, "-m", "snakemake", *options.split()], tmp_path, status=None)

    advice = f"This Snakemake has changed what engine/host.py relies on.\n{done.stderr}"
    assert (tmp_path / "work/seen.json").exists(), advice
    assert json.loads((tmp_path / "work/seen.json").read_text()) == EXPECTED, advice
    assert done.status == 0, f"Host.drop_backup no longer finds the backup. {advice}"
