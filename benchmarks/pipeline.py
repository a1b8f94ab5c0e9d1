"""Whole runs, by the wall clock, each into a new results folder."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import yaml

from benchmarks.baseline import ROOT, Row, baseline_seconds, verdict
from semitrial.store.manifest import stored_files


class Timed(NamedTuple):
    seconds: float
    peaks: dict[str, int]  # each rule's largest job, in MB
    busy: float  # the jobs' own seconds, added up

    @property
    def batch_peak(self) -> int:
        return max(self.peaks[rule] for rule in ("resample", "randomize", "estimate"))


def _snakemake(folder: str, *options: object, snakefile: Path = ROOT / "Snakefile") -> float:
    command = [sys.executable, "-m", "snakemake", "--snakefile", snakefile, *options]
    start = time.perf_counter()
    done = subprocess.run([*map(str, command)], cwd=folder, capture_output=True, text=True)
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
        busy = 0.0
        for path in Path(folder).glob("results/*/manifest.json"):
            manifest = json.loads(path.read_bytes())
            for name, entry in (stored_files(manifest) | {"/report": manifest["report"]}).items():
                rule = name.split("/")[1]
                peaks[rule] = max(peaks.get(rule, 0), entry["job"]["peak_memory_mb"] or 0)
                start, end = (
                    datetime.fromisoformat(entry["job"][k]) for k in ("started", "finished")
                )
                busy += (end - start).total_seconds()
        return Timed(seconds, peaks, busy)


def _baseline() -> Any:
    return np.median([baseline_seconds() for _ in range(3)], axis=0)


def replicate() -> Iterator[Row]:
    few, many = 2000, 64_000
    before = _baseline()
    short, long = (_run(1, estimators=["ustat"], replicates=count) for count in (few, many))
    each = (long.seconds - short.seconds) / (many - few)
    plain, warm = (before + _baseline()) / 2 / each
    yield Row(
        "one more replicate through the whole pipeline, `ustat`, one core",
        f"{plain:.1f} times the baseline's speed, {warm:.1f} warm ({1e3 * each:.2f} ms)",
        "at least 10 times",
        verdict(plain >= 10, warm >= 10),
    )


def table1() -> Iterator[Row]:
    rounds = [(_run(2).seconds, _baseline()) for _ in range(3)]
    plain, warm = np.median([seconds / baseline for seconds, baseline in rounds], axis=0)
    yield Row(
        "`table1` from nothing, 2 cores, with its report",
        f"{plain:,.0f} baseline estimates, {warm:,.0f} warm "
        f"({median(seconds for seconds, _ in rounds):.1f} s)",
        "under 4,000",
        verdict(plain < 4000, warm < 4000),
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
        "at most 1.5 times",
        verdict(ratio <= 1.5),
    )


def scaling() -> Iterator[Row]:
    # From ten times the default size, so that start-up does not flatter the ratios.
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
            "at most 11 times; under 1 GB",
            verdict(ratio <= 11 and max(larger.peaks.values()) < 1000),
        )


def paper() -> Iterator[Row]:
    one, two = _run(1, "paper"), _run(2, "paper")
    ratio, peak = one.seconds / two.seconds, max(two.peaks.values())
    yield Row(
        "`paper` on 2 cores against 1",
        f"{ratio:.2f} times as fast ({two.seconds:.0f} s against {one.seconds:.0f} s); "
        f"jobs took {two.busy:.0f} s in all against {one.busy:.0f} s; largest job {peak} MB",
        "at least 1.7 times; under 1 GB",
        verdict(ratio >= 1.7 and peak < 1000),
    )


def million() -> Iterator[Row]:
    planning, whole = _run(2, "--dry-run", replicates=10**6), _run(2, replicates=10**6)
    gathering = max(whole.peaks["aggregate"], whole.peaks["report"])
    yield Row(
        "`table1` with 1,000,000 replicates, 2 cores",
        f"done in {whole.seconds / 60:.0f} min; planned in {planning.seconds:.1f} s; aggregate "
        f"{whole.peaks['aggregate']} MB, report {whole.peaks['report']} MB, largest batch job "
        f"{whole.batch_peak} MB",
        "aggregation under 2 GB; planned in seconds",
        verdict(gathering < 2000 and planning.seconds < 10),
    )
