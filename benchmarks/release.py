"""`ustat` and `estimate` against the last release's, from this repository's history."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.baseline import ROOT, Row, interleaved, milliseconds
from benchmarks.tree import RELEASE, released_tree

# These scripts run in both trees. Each is timed by its own benchmark's functions.
_START = """
import sys
from dataclasses import replace
import numpy as np
from threadpoolctl import threadpool_limits
import semitrial
from benchmarks import baseline, estimators

n, p = map(int, sys.argv[1:])
per_trial = getattr(baseline, "per_trial", None) or estimators._per_trial
threadpool_limits(1)
"""
_RESAMPLED = """
trials = baseline.resampled_trials(1000, n, p)
print(min(per_trial(trials, ["ustat"]) for _ in range(5)))
"""
_OWN_ROWS = """
trials, generator = baseline.resampled_trials(100, n, 1), np.random.default_rng(1)
stratum = generator.choice(4, trials.rows.shape, p=[0.2, 0.2, 0.3, 0.3])
in_turn = stratum.argsort(kind="stable").argsort() % 2
trials = replace(
    trials,
    stratum=stratum,
    stratum_count=4,
    covariates=generator.standard_normal((stratum.size, p)),
    rows=np.arange(stratum.size).reshape(stratum.shape),
    **{"arm": in_turn} if hasattr(trials, "arm") else {"treated": in_turn == 1},
)
print(min(per_trial(trials, ["ustat"]) for _ in range(5)))
"""
_ONE_CALL = """
trial = baseline.patients(baseline.resampled_trials(1, n, p), 0)
print(np.median([baseline.cpu_seconds(lambda: semitrial.estimate(*trial)) for _ in range(200)]))
"""
_BATCHED = "`ustat` with its variance, batched"
_CASES = (
    (_BATCHED, _RESAMPLED, 400, 10),
    (_BATCHED, _RESAMPLED, 600, 30),
    (f"{_BATCHED}, four strata, no shared rows", _OWN_ROWS, 1000, 70),
    ("one call of `estimate`, two strata", _ONE_CALL, 600, 30),
)


def run() -> Iterator[Row]:
    with released_tree() as release:
        for work, script, n, p in _CASES:
            then, now = interleaved(
                *(partial(_seconds, tree, script, n, p) for tree in (release, ROOT))
            )
            ratio = np.median(then / now)
            yield Row(
                f"{work}, n = {n:,}, p = {p}, against commit {RELEASE}",
                f"{ratio:.2f} times its speed ({milliseconds(now)} against {milliseconds(then)})",
            )


def _seconds(tree: Path, script: str, n: int, p: int) -> float:
    environment = os.environ | {"PYTHONPATH": str(tree / "src")}
    command = [sys.executable, "-c", _START + script, str(n), str(p)]
    return float(subprocess.check_output(command, cwd=tree, env=environment))
