"""The folders of outputs that a run is asked for: which are out of date, and what is printed.

A stage file is named by its digest, so a change makes Snakemake miss it. An output such as
results/NAME/table.csv keeps its name, so the manifest beside it decides whether it is out of date.
We tell Snakemake through one more input of the job, its request: a small file that is newer than
the outputs exactly when they must be made again.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from semitrial.engine import dates
from semitrial.engine.host import Host
from semitrial.store.files import lock, write_text
from semitrial.store.manifest import NAME, is_current
from semitrial.store.stage import FOLDER, LOCK, Stage
from semitrial.words import say

_CLOCK_TICK = 2 * 10**9  # nanoseconds, on the coarsest file systems


class Outputs:
    def __init__(self, host: Host, results: Path, held: ExitStack):
        self._host, self._results, self._held = host, results, held
        self._is_locked = False
        self._outdated: set[Path] = set()
        self._requested: set[Path] = set()
        self._unprinted: dict[Path, tuple[str, Callable[[Path], str]]] = {}

    def lock(self) -> None:
        if self._host.runs_jobs and not self._is_locked:
            self._held.enter_context(lock(self._results / LOCK))
            self._is_locked = True

    @property
    def now(self) -> int:
        """By the clock that dates the results, which on a file server is not this machine's."""
        if not self._is_locked:
            return time.time_ns()
        os.utime(self._results / LOCK)
        return (self._results / LOCK).stat().st_mtime_ns

    def save(self, stage: Stage) -> None:
        """Store the stage's specification, where its jobs will read it."""
        self.lock()
        if self._host.runs_jobs:
            stage.save(self._results)

    def check(self, folder: Path, digest: str) -> bool:
        """Whether the folder is up to date. If it is not, its job will run."""
        if folder not in self._outdated and not is_current(folder, digest):
            self.outdate(folder)
        return folder not in self._outdated

    def outdate(self, folder: Path) -> None:
        self._outdated.add(folder)
        dates.none_later(folder.glob("*"), self.now - _CLOCK_TICK)

    def request(self, folder: Path) -> list[str]:
        """The request for a folder that has been checked, as the inputs of a rule."""
        # Each has a folder of its own, since Snakemake remembers a folder's listing.
        path = self._results / FOLDER / "requests" / folder.name / "request"
        if folder not in self._outdated:
            dates.none_later([path], 0)
        elif folder not in self._requested:
            self._requested.add(folder)
            # A dry run makes no results folder, and must work on one that it cannot write to.
            if self._host.runs_jobs or os.access(self._results / FOLDER, os.W_OK):
                # Snakemake ignores a new date if the content is the same.
                write_text(path, f"{time.time_ns()}\n")
        return [str(path)] if path.exists() else []

    def print_later(self, folder: Path, digest: str, summary: Callable[[Path], str]) -> None:
        self._unprinted[folder] = digest, summary

    def print_if_idle(self) -> None:
        """Snakemake calls no handler when it has nothing to do, so the results cannot wait."""
        if not (self._host.is_module or self._outdated or self._host.forces_jobs):
            self.print()

    def print(self, has_failed: bool = False) -> None:
        """After a failure, only the results that this run has made are printed."""
        while self._unprinted and self._host.runs_jobs:
            digest, summary = self._unprinted.pop(folder := next(iter(self._unprinted)))
            shown = self._host.shown(folder)
            if not is_current(folder, digest):
                is_kept = (folder / NAME).exists()
                print(say("run.outdated", folder=shown, is_kept=is_kept), file=sys.stderr)
            elif folder in self._outdated or not has_failed:
                print(summary(shown), end="")
