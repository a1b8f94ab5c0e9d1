"""Small studies, and two ways to build them: through Snakemake, and quickly in this process."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from unittest import mock

import yaml

from semitrial.engine.graph import StageGraph
from semitrial.engine.stages.job import Job
from semitrial.report.figures.style import Picture
from semitrial.store.stage import ORDER
from semitrial.study.loading import load_study

ROOT = Path(__file__).parent.parent
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")]
TRIAL = {
    "file": "trial.csv",
    "outcome": "score",
    "treatment": {"column": "arm", "treated": "Drug", "control": "Placebo"},
    "strata": ["site"],
    "continuous": ["age", "baseline"],
    "categorical": ["smoker"],
}
SMALL = {
    "seed": 11,
    "replicates": 30,
    "batch_size": 20,
    "n": 80,
    "trial": TRIAL,
    "estimators": ["unadjusted", "ols", "ustat"],
}
# These hold no dates or hosts, so equal studies give equal bytes.
REPEATABLE = ("table.md", "table.tex", "table.csv", "performance.csv", "estimates.parquet")


def write_study(folder, name="small", **changes):
    """The small study with these keys changed, or left out where they are None."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "trial.csv").exists():
        shutil.copy(ROOT / "tests/data/inputs/clean.csv", folder / "trial.csv")
    study = {key: value for key, value in (SMALL | changes).items() if value is not None}
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(study, sort_keys=False), encoding="utf-8")
    return path


def build(path, renders=False):
    """Run a study's jobs in this process, for tests that are not about Snakemake.

    Rendering the figures would take most of the time, so by default they are only put together.
    """
    with nullcontext() if renders else mock.patch.object(Picture, "save", _save_blank):
        return _build(path)


def _save_blank(picture, folder):
    for suffix in ("png", "pdf"):
        (folder / f"{picture.name}.{suffix}").write_bytes(b"blank")


def _build(path):
    results = path.parent / "results"
    plan = StageGraph(load_study(path), results)
    plan.check()
    for stage in plan.stages.values():
        stage.save(results)
    missing = [name.split("/") for name in plan.files if not (results / name).exists()]
    jobs = [(stage, digest, Path(file).stem) for _, stage, digest, file in missing]
    jobs.sort(key=lambda job: ORDER.index(job[0]))
    for stage, digest, part in [*jobs, ("report", plan.report.digest, "")]:
        job = Job(results, stage, digest, part, *(plan.trial_paths or [None]))
        import_module(f"semitrial.engine.stages.{stage}").run(job)
    return plan.folder


def repeatable(folder):
    return {name: (folder / name).read_bytes() for name in REPEATABLE}


@dataclass
class Finished:
    status: int
    stdout: str
    stderr: str

    @property
    def jobs(self):
        """How many jobs of each rule ran, by Snakemake's own account."""
        rules = re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", self.stderr)
        return dict(Counter(rule for rule in rules if rule not in ("all", "paper", "atlas")))


def run_command(*words):
    return [sys.executable, "-m", "semitrial", "run", *map(str, words)]


def execute(command, folder, status=0, **variables):
    """`status=None` accepts any. A PYTHONPATH goes before the one that the tests run with."""
    if "PYTHONPATH" in variables and "PYTHONPATH" in os.environ:
        variables["PYTHONPATH"] += os.pathsep + os.environ["PYTHONPATH"]
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        start_new_session=True,
        # Tests that a shell has put in the background would otherwise ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert status in (None, done.returncode), done.stdout + done.stderr
    return Finished(done.returncode, done.stdout, done.stderr)


def run(folder, *options, status=0, **variables):
    return execute(
        run_command("small.yaml", "--verbose", "--cores", 1, *options), folder, status, **variables
    )
