"""The logger plugin, on records like Snakemake's. test_terminal.py has it in real runs."""

import logging
import signal
import sys
from types import SimpleNamespace

import pytest
from snakemake_interface_logger_plugins.common import LogEvent
from studies import execute

from semitrial.engine import stops
from semitrial.engine.stages.__main__ import main as run_job
from snakemake_logger_plugin_semitrial import LogHandler
from snakemake_logger_plugin_semitrial.meters import Lines
from snakemake_logger_plugin_semitrial.monitor import Job, causes

BATCH = "abc", "0-20"


@pytest.fixture
def shown(capsys):
    """The lines that the plugin shows for these records, each a level, a message and fields."""

    def lines(*records, **options):
        asked = dict.fromkeys(["dryrun", "printshellcmds", "debug_dag", "verbose"], False) | options
        handler = LogHandler(SimpleNamespace(**asked), None)
        for level, message, fields in records:
            handler.emit(logging.makeLogRecord({"levelno": level, "msg": message, **fields}))
        handler.close()
        return capsys.readouterr().err.splitlines()

    return lines


def event(kind, level=logging.INFO, message="", **fields):
    return level, message, {"event": kind, **fields}


STARTED = event(LogEvent.WORKFLOW_STARTED)
EXCEPTION = event(LogEvent.ERROR, logging.ERROR, "An exception")


def failure(log, **fields):
    job = {"jobid": 1, "rule_name": "estimate", "wildcards": {}, "log": [str(log)]}
    error = event(LogEvent.JOB_ERROR, logging.ERROR, jobid=1, **fields)
    return event(LogEvent.JOB_INFO, **job), EXCEPTION, error, (logging.WARNING, "Restored", {})


def test_other_workflows_import_nothing_of_semitrial_with_the_plugin(tmp_path):
    code = "import sys, snakemake_logger_plugin_semitrial; assert 'semitrial' not in sys.modules"
    execute([sys.executable, "-c", code], tmp_path)


def test_slurms_timeout_is_shown_beside_the_jobs_own_log(shown, tmp_path):
    (log := tmp_path / "job.log").write_text("RuntimeWarning: overflow\n")
    lines = shown(STARTED, *failure(log, rule_msg="SLURM status is: 'TIMEOUT'."), EXCEPTION)
    assert lines[0] == "RuntimeWarning: overflow"
    assert "TIMEOUT" in lines[1]
    assert lines[2].startswith("1 job failed (1 of estimate).")
    assert len(lines) == 3


def test_a_job_that_a_retry_mends_is_not_counted_as_failed(shown, tmp_path):
    (log := tmp_path / "job.log").write_text("Killed")
    assert shown(STARTED, *failure(log), event(LogEvent.JOB_FINISHED, job_id=1)) == ["Killed"]


def test_without_a_failed_job_snakemakes_warnings_and_errors_are_shown(shown):
    notes = (logging.INFO, "A note", {}), (logging.WARNING, "A warning", {})
    assert shown(*notes, STARTED, EXCEPTION) == ["A warning", "An exception"]
    # A command such as --report starts no run, and a dry run keeps Snakemake's own log.
    assert shown(*notes) == ["A note", "A warning"]
    assert shown(*notes, STARTED, dryrun=True) == []


def test_jobs_that_a_signal_stopped_are_not_blamed(shown, tmp_path, monkeypatch):
    monkeypatch.setattr(stops, "received", [signal.SIGTERM])
    assert shown(STARTED, *failure(tmp_path / "job.log"), EXCEPTION) == []


def test_an_empty_log_is_blamed_on_memory_only_if_the_disk_has_room(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    job = Job("estimate", BATCH, tmp_path / "job.log")
    assert "memory" in causes(job, "")[0]
    monkeypatch.setattr("tempfile.TemporaryFile", full_disk)
    (cause,) = causes(job, "")
    assert "No space left on device" in cause
    assert "memory" not in cause


def test_a_job_writes_a_full_disk_in_its_log(monkeypatch, capsys):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.environ", {})
    monkeypatch.setattr("semitrial.engine.stages.job.Job", full_disk)
    assert run_job("results", "resample", *BATCH) == 1
    assert "No space left on device" in capsys.readouterr().err


def test_stored_batches_count_only_once_one_of_them_is_forced():
    meter = Lines()
    meter.expect({BATCH: True, ("abc", "20-30"): False})
    meter.begin("resample", ("another stage", "20-30"))
    meter.finish(("another stage", "20-30"))
    assert (meter.done, meter.total) == (0, 10)
    meter.begin("estimate", BATCH)
    meter.finish(BATCH)
    assert (meter.done, meter.total) == (20, 30)


def test_a_replicate_counts_once_however_many_jobs_estimate_on_it():
    meter, batches = Lines(), [("a", "0-10"), ("b", "0-10"), ("c", "0-10")]
    meter.expect(dict.fromkeys(batches, False), [(*batch, 1 / 3) for batch in batches])
    meter.begin("estimate", batches[0])
    meter.finish(batches[0])
    assert (meter.done, meter.total) == (3, 10)
    for batch in batches[1:]:
        meter.finish(batch)
    assert str(meter) == "10 of 10 replicates"
