"""What people do with any Snakemake workflow."""

import json
import os
import re
import shutil
import sys
import tarfile
import time
from contextlib import chdir

import pandas as pd
import pytest
import yaml
from studies import ROOT, SNAKEMAKE, build, execute, repeatable, run, run_command, write_study

from semitrial.cli import main
from semitrial.engine.locations import check_study_name
from semitrial.errors import InputError
from semitrial.store.stage import ORDER

READS_A_FILE = """
def own(outcome, treatment, strata, covariates):
    return float(open("number.txt").read()), 1
"""
CONDA = """#!/bin/sh
[ "$1" = info ] && echo '{"conda_prefix": "/", "platform": "linux-64"}'
"""
# Its one job only puts the batch back. `squeue` has forgotten that by the first check.
FORGETFUL_SLURM = {
    "sbatch": 'cp finished.parquet "$BATCH"; echo 1',
    "scontrol": "echo 'MinJobAge = 30 sec'",
    "sacct": """case "$*" in *JobIdRaw*) echo '1|COMPLETED';; esac""",
    "sinfo": "echo 'main*'",
    **dict.fromkeys(["squeue", "sacctmgr", "sshare", "scancel", "srun"], "true"),
}
FAST_CLOCK = """
import asyncio
sleep = asyncio.sleep
asyncio.sleep = lambda seconds, *rest: sleep(seconds / 20, *rest)
"""
PARENT = """
import semitrial

module trials:
    snakefile: semitrial.SNAKEFILE
    config: config
    {more}

use rule * from trials as trials_*

rule mine:
    input: "out/small/table.csv"
    output: "copy.csv"
    default_target: True
    shell: "cp {{input}} {{output}}"
"""
MAKES_THE_TRIAL = """
rule export:
    input: "raw.csv"
    output: "trial.csv"
    shell: "cp {input} {output}"
"""


def estimates(project):
    return set(pd.read_parquet(project / "results/small/estimates.parquet")["estimate"])


def test_forcerun_recomputes_all_that_follows_and_its_failure_loses_nothing(project):
    write_study(project, estimators=[{"file": "own.py", "function": "own"}])
    (project / "own.py").write_text(READS_A_FILE)
    (project / "number.txt").write_text("1")
    with chdir(project):
        build(project / "small.yaml")
    (project / "number.txt").write_text("2")
    # As after a copy, whose dates are in no order.
    for path in project.glob("results/stages/estimate/*/*.parquet"):
        os.utime(path)
    assert run(project, "--forcerun", "estimate").jobs == {
        "estimate": 4,  # two batches of the function, and two of the built-in reference
        "aggregate": 1,
        "report": 1,
    }
    assert estimates(project) == {2}

    (project / "own.py").write_text(READS_A_FILE)
    (project / "number.txt").unlink()
    failed = run(project, "--forcerun", "estimate", status=1)
    assert "| own " not in failed.stdout
    assert estimates(project) == {2}

    (project / "number.txt").write_text("3")
    run(project, "--forcerun", "estimate", "--until", "aggregate")
    assert run(project).jobs == {"report": 1}
    assert estimates(project) == {3}
    assert main(["verify", str(project / "results/small")]) == 0


def test_as_a_module_of_another_workflow(project):
    (project / "results").rename(project / "out")
    shutil.rmtree(project / ".snakemake")
    shutil.copy(project / "trial.csv", raw := project / "raw.csv")
    os.utime(project / "trial.csv")
    (project / "Snakefile").write_text(PARENT.format(more="") + MAKES_THE_TRIAL)
    config = {"samples": ["a"], "study": "small.yaml", "results": "out"}
    (project / "parent.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "--configfile", "parent.yaml"]
    first = (project / "out/small/table.csv").read_bytes()
    write_study(project, level=0.5)
    assert execute(command, project).jobs == {"trials_aggregate": 1, "trials_report": 1, "mine": 1}
    assert (second := (project / "copy.csv").read_bytes()) != first
    assert execute(command, project).jobs == {}

    # The study is read before an ordinary rule remakes its trial, so its table would be stale.
    raw.write_bytes(raw.read_bytes().replace(b",14.8", b",24.8", 1))
    refused = execute([*command, "--show-failed-logs"], project, status=1)
    assert refused.jobs == {"export": 1}
    assert "make that rule a `checkpoint`" in refused.stderr
    assert execute(command, project).jobs["trials_prepare"] == 1
    assert (project / "copy.csv").read_bytes() not in (first, second)


def test_file_targets_are_rebuilt_when_another_output_is_edited_or_deleted(project):
    build(write_study(project, "other", level=0.5))
    before = repeatable(project / "results/small")
    (project / "results/small/table.md").write_text("| ustat | 0.0 |")
    (project / "results/other/manifest.json").unlink()
    for path in project.glob("results/other/**/*"):
        os.utime(path, (time.time(), time.time() + 3600))
    targets = ["results/small/table.csv", "results/other/figures"]
    command = [*SNAKEMAKE, *targets, "--cores", "1", "--config", "study=small.yaml,other.yaml"]
    assert execute([*command, "--dry-run"], project).stdout.count("report: ") == 2
    assert execute(command, project).jobs == {"report": 2}
    assert repeatable(project / "results/small") == before
    assert main(["verify", str(project / "results/other")]) == 0


def test_a_modules_prefix_is_refused(tmp_path):
    write_study(tmp_path)
    parent = PARENT.format(more='prefix: "out"').replace("out/small", "out/results/small")
    (tmp_path / "Snakefile").write_text(parent)
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--config", "study=small.yaml"]
    assert "its key `results`, not a prefix" in execute(command, tmp_path, status=2).stderr


def test_with_directory_the_table_and_paths_that_open_from_here(project, tmp_path):
    write_study(project, scale=1)
    for _ in ("with work to do", "with none"):
        options = ["--directory", "project", "--cores", "1", "--config", "study=small.yaml"]
        done = execute([*SNAKEMAKE, *options], tmp_path)
        assert done.stdout.count("| ustat ") == 1
        assert (tmp_path / done.stdout.split("Report: ")[1].strip()).is_file()
        assert "not up to date" not in done.stderr


def test_files_dated_in_the_future_or_in_no_order_block_and_rerun_nothing(project):
    files = sorted(path for path in project.rglob("*") if ".snakemake" not in path.parts)
    for index, path in enumerate(files):
        os.utime(path, (time.time(), time.time() + 3600 + index % 7))
    shutil.rmtree(project / ".snakemake")
    trial_date = (project / "trial.csv").stat().st_mtime_ns
    assert run(project).jobs == {}

    for path in project.glob("results/stages/*/*/*.parquet"):  # each older than its inputs
        os.utime(path, (0, time.time() - 3600 * (1 + ORDER.index(path.parts[-3]))))
    assert run(project).jobs == {}

    for path in project.glob("results/stages/*/*/*.parquet"):
        os.utime(path, (time.time(), time.time() + 3600))
    write_study(project, level=0.9)
    assert run(project).jobs == {"aggregate": 1, "report": 1}
    run(project, "--forcerun", "prepare", "--until", "prepare")
    assert (project / "trial.csv").stat().st_mtime_ns == trial_date


def test_names_and_options_arrive_as_typed_and_ours_is_the_profile(project):
    (project / "results").rename(project / "2026_12_21")
    (project / "default").mkdir()
    (project / "profiles/default").mkdir(parents=True)
    (project / "profiles/default/config.yaml").write_text("executor: none-such")
    twice = ["--config", "replicates=20", "--cores", 1, "--config", "paper=table1"]
    execute(run_command("small.yaml", "--results", "2026_12_21", *twice), project)
    manifest = json.loads((project / "2026_12_21/small/manifest.json").read_bytes())
    assert manifest["study"]["replicates"] == 20

    plain = ["--workflow-profile", ROOT / "profiles/default", "--cores", "1", "--config"]
    config = ["study=small.yaml", "results=2026_12_21", "replicates=20"]
    assert "Nothing to be done" in execute([*SNAKEMAKE, *plain, *config], project).stderr


def test_an_archive_holds_the_trial_and_the_study(project):
    run(project, "--archive", "all.tar")
    with tarfile.open(project / "all.tar") as archive:
        assert {"trial.csv", "small.yaml"} <= set(archive.getnames())


def test_software_deployment_by_conda_has_nothing_to_deploy(project):
    # Snakemake asks where conda is. Any other use of this stand-in fails.
    (conda := project / "conda").write_text(CONDA)
    conda.chmod(0o755)
    path = f"{project}{os.pathsep}{os.environ['PATH']}"
    assert run(project, "--sdm", "conda", "--forcerun", "aggregate", PATH=path).jobs["aggregate"]


def test_snakemakes_linter_asks_for_nothing_but_conda(tmp_path):
    lints = execute([*SNAKEMAKE, "--lint"], tmp_path, status=1).stderr
    titles = set(re.findall(r"(?m)^ +\* (.*):$", lints))
    assert titles == {"Specify a conda environment or container for each rule."}


def test_a_path_variable_in_a_name_is_one_message(tmp_path):
    done = execute(run_command(write_study(tmp_path), "--results", "<word>"), tmp_path, 2)
    (line,) = done.stderr.splitlines()
    assert "braces or <word>" in line
    with pytest.raises(InputError, match="braces or <word>"):
        check_study_name(tmp_path / "a<word>.yaml")


def test_on_a_slurm_that_soon_forgets_its_jobs(project):
    """The profile's own wait of 40 seconds is what arms the plugin's guard, so it is kept."""
    pytest.importorskip("snakemake_executor_plugin_slurm")
    (mock := project / "bin").mkdir()
    for name, script in FORGETFUL_SLURM.items():
        (mock / name).write_text(f"#!/bin/sh\n{script}\n")
        (mock / name).chmod(0o755)
    batch = next(project.glob("results/stages/estimate/*/0-20.parquet"))
    batch.rename(project / "finished.parquet")
    command = run_command("small.yaml", "--profile", "profiles/slurm", "--until", "estimate")
    variables = {"PATH": f"{mock}{os.pathsep}{os.environ['PATH']}", "BATCH": str(batch)}
    (mock / "sitecustomize.py").write_text(FAST_CLOCK)
    variables["PYTHONPATH"] = str(mock)
    execute(["timeout", "--kill-after", "5", "90", *command], project, **variables)
    assert batch.exists()
