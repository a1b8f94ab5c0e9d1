"""Run one study locally and through the Slurm that run.sh started, and compare the two."""

import json
import re
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from studies import execute, repeatable, run_command, write_study

from semitrial.cli import main
from semitrial.store.manifest import stored_files

# The first Slurm job to call it dies, as if it had run out of memory.
OWN = """
import os, pathlib, signal

def mean(outcome, treatment, strata, covariates):
    died = pathlib.Path("died")
    if "SLURM_JOB_ID" in os.environ and not died.exists():
        died.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return outcome.mean(), 1
"""

folder = Path.cwd()
Path("own.py").write_text(OWN)
own = {"file": "own.py", "function": "mean"}
write_study(folder, estimators=["unadjusted", "ols", "ustat", "loo_ridge", own])
execute(run_command("small.yaml", "--results", "local", "--cores", 2), folder)
quickly = ["--slurm-init-seconds-before-status-checks", 2, "--seconds-between-status-checks", 2]
execute(
    run_command("small.yaml", "--results", "slurm", "--profile", "profiles/slurm", *quickly), folder
)

assert repeatable(folder / "slurm/small") == repeatable(folder / "local/small")
local, slurm = (
    stored_files(json.loads(Path(name, "small/manifest.json").read_bytes()))
    for name in ("local", "slurm")
)
assert {k: v["content"] for k, v in slurm.items()} == {k: v["content"] for k, v in local.items()}
submitted = sorted(name.split("/")[1] for name, entry in slurm.items() if entry["job"]["slurm_job"])
# Two batches of the built-in estimators, and two of the function.
assert submitted == [*["estimate"] * 4, "fit"], submitted
assert main(["verify", "slurm/small", "--recompute", "5"]) == 0

queue = subprocess.check_output(["squeue", "--states=all", "-h", "-o", "%k %T %m %l"], text=True)
print(queue, end="")
estimates = re.findall(r"rule_estimate\S* (\w+) (\d+)M (\d+):00", queue)
(_, memory, minutes), *others = [job for job in estimates if job[0] == "FAILED"]
assert not others
assert ("COMPLETED", str(2 * int(memory)), str(2 * int(minutes))) in estimates
print("OK: Slurm gives the local run's bytes, and a retry asked for twice the memory and time.")
