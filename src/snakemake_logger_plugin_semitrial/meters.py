"""A Snakemake logger plugin that shows replicates, warnings and causes in place of the jobs.

snakemake-logger-plugin-rich will not do: it counts jobs, and prints a panel for each one.
"""

import logging
import re
import sys
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from semitrial.errors import counted
from semitrial.store.stage import replicates_of

_DOING = {
    "extract": "Extracting",
    "prepare": "Reading",
    "fit": "Fitting",
    "report": "Reporting",
    "summarize": "Summarizing",
}
_SIMULATING = ("resample", "randomize", "estimate")
_LINES = 4


class Meter:
    def __init__(self) -> None:
        self.done = self.total = 0
        self._since: float | None = None  # when the first replicate was begun
        self._end: float | None = None  # as foreseen

    def expect(self, replicates: int) -> None:
        self.total = replicates

    def begin(self, rule: str) -> None:
        if rule in _SIMULATING and self._since is None:
            self._since = time.monotonic()

    def advance(self, replicates: int) -> None:
        if replicates and self._since is not None:
            self.done += replicates
            self.total = max(self.total, self.done)
            self._end = self._since + (time.monotonic() - self._since) * self.total / self.done

    def __str__(self) -> str:
        count = f"{self.done:,} of {self.total:,} replicates" if self.total else ""
        if self._end is None or self.done == self.total:
            return count
        left = max(round(self._end - time.monotonic()), 1)
        return f"{count}, about {timedelta(seconds=left)} left"


class Lines(Meter):
    def begin(self, rule: str) -> None:
        if rule in _SIMULATING and self._since is None and self.total:
            self.tell(f"Simulating {self.total:,} replicates.")
        super().begin(rule)

    def advance(self, replicates: int) -> None:
        before = self.done
        super().advance(replicates)
        if self.done > before and _LINES * self.done // self.total > _LINES * before // self.total:
            self.tell(f"{self}.")

    def tell(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


class Bar(Meter):
    def __init__(self) -> None:
        super().__init__()
        self._progress = Progress(
            TextColumn("{task.description:11}"),
            BarColumn(bar_width=20),
            TimeElapsedColumn(),
            TextColumn("{task.fields[meter]}"),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("", total=None, meter=self)

    def begin(self, rule: str) -> None:
        super().begin(rule)
        if doing := "Simulating" if rule in _SIMULATING else _DOING.get(rule):
            # One short of its total, since Rich stops the clock of a task that is complete.
            self._progress.update(self._task, description=doing, total=self.total + 1)
            self._progress.start()

    def advance(self, replicates: int) -> None:
        super().advance(replicates)
        self._progress.update(self._task, completed=self.done)

    def tell(self, text: str) -> None:
        self._progress.console.out(text, highlight=False)

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()


# What follows a failed job in Snakemake's log, and adds nothing to the job's own cause.
_ECHOES = re.compile(
    r"CalledProcessError|Exiting because a job|At least one job did not|Cannot restore|"
    r"Restored previous version"
)


class LogHandler(LogHandlerBase):
    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False
    was_interrupted = False  # of the last run, for its exit status

    def __post_init__(self) -> None:
        self._meter = Bar() if sys.stderr.isatty() else Lines()
        self._batches: dict[Path, bool] = {}  # whether each was there at the start
        self._running: dict[int, tuple[str, int]] = {}  # rule and replicates, by job
        self._failed: dict[int, str] = {}
        self._told: set[str] = set()
        LogHandler.was_interrupted = False

    def emit(self, record: logging.LogRecord) -> None:
        fields: dict[str, Any] = vars(record)
        event, message = fields.get("event"), record.getMessage()
        if "batches" in fields:
            self._batches = {path: path.exists() for path in fields["batches"]} | self._batches
            self._meter.expect(self._replicates(0))  # after a checkpoint, no count of jobs follows
        elif event == LogEvent.RUN_INFO:
            self._meter.expect(self._replicates(fields["stats"].get("estimate", 0)))
        elif event == LogEvent.JOB_INFO:
            rule, part = fields["rule_name"], fields["wildcards"].get("part")
            self._running[fields["jobid"]] = rule, len(replicates_of(part)) if part else 0
            self._meter.begin(rule)
        elif event == LogEvent.JOB_FINISHED:
            rule, replicates = self._running.pop(fields["job_id"], ("", 0))
            self._failed.pop(fields["job_id"], None)  # a retry has succeeded
            self._meter.advance(replicates * (rule == "estimate"))
        elif event == LogEvent.JOB_ERROR:
            self._failed[fields["jobid"]] = fields["rule_name"]
            self._tell(_cause(fields))
        elif message.startswith("Terminating processes on user request"):
            LogHandler.was_interrupted = True
        elif record.levelno >= logging.WARNING and not _ECHOES.search(message):
            self._tell(message.strip())

    def close(self) -> None:
        self._meter.close()
        if self._failed and not self.was_interrupted:
            rules = ", ".join(
                f"{n} of {rule}" for rule, n in Counter(self._failed.values()).items()
            )
            failed = counted(len(self._failed), "job")
            self._tell(f"{failed} failed ({rules}). Finished work is kept for the same command.")
        super().close()

    def _replicates(self, jobs: int) -> int:
        """Those of the missing batches, and if more jobs are forced, their share of the rest."""
        missing, stored = (
            [len(replicates_of(path.stem)) for path, has in self._batches.items() if has == wanted]
            for wanted in (False, True)
        )
        return sum(missing) + sum(stored) * max(jobs - len(missing), 0) // max(len(stored), 1)

    def _tell(self, text: str) -> None:
        """Once, though every batch of a study may fail for the same cause."""
        if text and text not in self._told and not self.was_interrupted:
            self._told.add(text)
            self._meter.tell(text)


def _cause(fields: dict[str, Any]) -> str:
    """The job's own log, or else what the executor knows."""
    own = Path(next(iter(fields["log"]), ""))
    text = own.read_text(encoding="utf-8", errors="replace").strip() if own.is_file() else ""
    unknown = "It gave no cause here, so it may have been killed, as for lack of memory."
    return text or f"A job of {fields['rule_name']} stopped. {fields['rule_msg'] or unknown}"
