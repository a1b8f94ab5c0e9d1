"""`ustat` against the last release's, from this repository's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.baseline import ROOT, Row, interleaved, milliseconds, verdict

RELEASE = "b390452"
# Each tree is timed by its own benchmark's function, on the same trials.
_TIMING = """
import sys
from threadpoolctl import threadpool_limits
from benchmarks import baseline, estimators

per_trial = getattr(baseline, "per_trial", None) or estimators._per_trial
trials = baseline.resampled_trials(1000, *map(int, sys.argv[1:]))
with threadpool_limits(1):
    print(min(per_trial(trials, ["ustat"]) for _ in range(5)))
"""


def run() -> Iterator[Row]:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for n, p in ((400, 10), (600, 30)):
            then, now = interleaved(
                *(partial(_seconds, Path(tree), n, p) for tree in (folder, ROOT))
            )
            ratio = np.median(then / now)
            yield Row(
                f"`ustat` with its variance, batched, n = {n}, p = {p}, against commit {RELEASE}",
                f"{ratio:.2f} times its speed ({milliseconds(now)} against {milliseconds(then)})",
                "at least 0.9 times",
                verdict(ratio >= 0.9),
            )


def _seconds(tree: Path, n: int, p: int) -> float:
    environment = os.environ | {"PYTHONPATH": str(tree / "src")}
    command = [sys.executable, "-c", _TIMING, str(n), str(p)]
    return float(subprocess.check_output(command, cwd=tree, env=environment))
