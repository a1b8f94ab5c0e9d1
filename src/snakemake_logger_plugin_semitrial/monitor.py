"""Follow Snakemake's log events, and show the progress, the warnings and each failure's cause."""

import logging
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from snakemake_interface_logger_plugins.common import LogEvent

from semitrial.engine import stops
from semitrial.engine.host import executor_message
from semitrial.words import say
from snakemake_logger_plugin_semitrial.meters import Batch, choose_meter


class Job(NamedTuple):
    rule: str
    batch: Batch
    log: Path | None


class Monitor:
    def __init__(self) -> None:
        self._meter = choose_meter()
        self._is_run = False  # and not a command such as --report or --lint
        self._early: list[logging.LogRecord] = []  # from before we know which
        self._jobs: dict[int, Job] = {}
        self._failed: dict[int, str] = {}  # each job's rule
        self._exceptions: list[str] = []
        self._told: set[str] = set()

    def receive(self, record: logging.LogRecord) -> None:
        self._early.append(record)
        self._is_run |= getattr(record, "event", None) == LogEvent.WORKFLOW_STARTED
        while self._is_run and self._early:
            self._follow(self._early.pop(0))

    def _follow(self, record: logging.LogRecord) -> None:
        fields: dict[str, Any] = vars(record)
        event = fields.get("event")
        if "batches" in fields:
            self._meter.expect(fields["batches"], fields.get("shares", ()))
        elif event == LogEvent.JOB_INFO:
            wildcards, logs = fields["wildcards"], fields["log"]
            batch = wildcards.get("digest", ""), wildcards.get("part", "")
            job = Job(fields["rule_name"], batch, Path(logs[0]) if logs else None)
            self._jobs[fields["jobid"]] = job
            self._meter.begin(job.rule, job.batch)
        elif event == LogEvent.JOB_FINISHED and fields["job_id"] in self._jobs:
            self._failed.pop(fields["job_id"], None)  # A retry has succeeded.
            self._meter.finish(self._jobs[fields["job_id"]].batch)
        elif event == LogEvent.JOB_ERROR and fields["jobid"] in self._jobs:
            job = self._jobs[fields["jobid"]]
            self._failed[fields["jobid"]] = job.rule
            self._exceptions.clear()  # They say only that the job's command failed.
            self._tell(*causes(job, executor_message(record)))
        elif event == LogEvent.ERROR:
            self._exceptions.append(record.getMessage().strip())
        # What Snakemake says after a failed job adds nothing to the job's own cause.
        elif record.levelno >= logging.WARNING and not self._failed:
            self._tell(record.getMessage().strip())

    def close(self, as_snakemake_would: Callable[[logging.LogRecord], str]) -> None:
        self._meter.close()
        while self._early:
            if text := as_snakemake_would(self._early.pop(0)):
                print(text, file=sys.stderr)
        if self._failed:
            rules = Counter(self._failed.values())
            self._tell(say("run.failed", count=rules.total(), rules=rules))
        else:
            self._tell(*self._exceptions)

    def _tell(self, *texts: str) -> None:
        """Each text is shown once, though every batch of a study may fail for the same cause."""
        for text in texts:
            if text and text not in self._told and not stops.received:
                self._told.add(text)
                self._meter.tell(text)


def causes(job: Job, from_executor: str) -> list[str]:
    """Why a job failed: its own log and what the executor knows, or else our best guess."""
    known = []
    if job.log and job.log.is_file():
        known.append(job.log.read_text(encoding="utf-8", errors="replace").strip())
    if from_executor:
        known.append(say("run.job_stopped", rule=job.rule, cause=from_executor))
    if any(known):
        return [*filter(None, known)]
    if job.log and (error := _write_error(job.log.parent)):
        return [say("run.no_log", rule=job.rule, log=job.log, cause=error.strerror)]
    return [say("run.no_cause", rule=job.rule)]


def _write_error(folder: Path) -> OSError | None:
    """A job on a full disk cannot write its cause in its log, so we try the disk ourselves."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\n")
    except OSError as error:
        return error
    return None
