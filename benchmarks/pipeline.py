"""Whole runs, by the wall clock, each into a new results folder."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import yaml

from benchmarks.baseline import ROOT, Row, baseline_seconds
from semitrial.store.manifest import stored_files


class Timed(NamedTuple):
    seconds: float
    peaks: dict[str, int]  # each rule's largest job, in MB

    @property
    def batch_peak(self) -> int:
        return max(self.peaks[rule] for rule in ("resample", "randomize", "estimate"))


def _snakemake(folder: str, *options: object, snakefile: Path = ROOT / "Snakefile") -> float:
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(snakefile), *map(str, options)]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def _run(cores: int, *options: str, **changes: Any) -> Timed:
    """`table1` with these keys changed, from nothing."""
    with tempfile.TemporaryDirectory() as folder:
        study = yaml.safe_load((ROOT / "config/studies/table1.yaml").read_text()) | changes
        study["trial"]["file"] = str(ROOT / "data/opt.csv")
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
        seconds = _snakemake(folder, *options, "--cores", cores, "--config", "study=study.yaml")
        peaks: dict[str, int] = {}
        for path in Path(folder).glob("results/*/manifest.json"):
            manifest = json.loads(path.read_bytes())
            for name, entry in (stored_files(manifest) | {"/report": manifest["report"]}).items():
                rule = name.split("/")[1]
                peaks[rule] = max(peaks.get(rule, 0), entry["job"]["peak_memory_mb"] or 0)
        return Timed(seconds, peaks)


def replicate() -> Iterator[Row]:
    few, many = 2000, 64_000
    before = baseline_seconds()
    short, long = (_run(1, estimators=["ustat"], replicates=count) for count in (few, many))
    per_replicate = (long.seconds - short.seconds) / (many - few)
    yield Row(
        "one more replicate through the whole pipeline, `ustat`, one core",
        f"{(before + baseline_seconds()) / 2 / per_replicate:.1f} times the baseline's speed "
        f"({1e3 * per_replicate:.2f} ms)",
    )


def idle() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        (empty := Path(other, "Snakefile")).touch()
        _snakemake(folder, "--cores", 2)
        rounds = [
            (_snakemake(folder, "--cores", 2), _snakemake(other, "--cores", 2, snakefile=empty))
            for _ in range(7)
        ]
    ratio = median(ours / nothing for ours, nothing in rounds)
    yield Row(
        "a run with nothing to do",
        f"{ratio:.2f} times an empty Snakefile's ({median(ours for ours, _ in rounds):.1f} s)",
    )


def scaling() -> Iterator[Row]:
    # The smaller run is ten times the default size, so that start-up does not flatter the ratios.
    base = _run(2, replicates=20_000)
    for work, larger in (
        ("200,000 replicates against 20,000", _run(2, replicates=200_000)),
        ("n = 6,000 against 600, at 20,000 replicates", _run(2, replicates=20_000, n=6000)),
    ):
        ratio = larger.seconds / base.seconds
        yield Row(
            f"`table1`, {work}",
            f"{ratio:.1f} times the time ({larger.seconds:.0f} s against {base.seconds:.0f} s); "
            f"largest batch job {larger.batch_peak} MB against {base.batch_peak} MB",
        )


def million() -> Iterator[Row]:
    planning, whole = _run(2, "--dry-run", replicates=10**6), _run(2, replicates=10**6)
    yield Row(
        "`table1` with 1,000,000 replicates, 2 cores",
        f"done in {whole.seconds / 60:.0f} min; planned in {planning.seconds:.1f} s; aggregate "
        f"{whole.peaks['aggregate']} MB, report {whole.peaks['report']} MB, largest batch job "
        f"{whole.batch_peak} MB",
    )
