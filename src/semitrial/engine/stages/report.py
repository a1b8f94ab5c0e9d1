"""Check the whole chain of stored files, then publish the study's folder."""

import json
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from semitrial.base.records import as_data
from semitrial.base.streams import Stream
from semitrial.engine.stages.job import Job
from semitrial.engine.stages.loading import load_results
from semitrial.engine.stages.reestimate import load_simulated
from semitrial.errors import StoreError
from semitrial.report.study.outputs import SAMPLE_SIZES, write_outputs
from semitrial.report.study.results import Results
from semitrial.report.study.settings import ReportSettings
from semitrial.store.audit import pool_environments, trace
from semitrial.store.draft import checksums, drafted
from semitrial.store.files import file_checksum, lock
from semitrial.store.manifest import Manifest, stored_files, write_manifest
from semitrial.store.provenance import now, peak_memory_mb
from semitrial.store.replicates import read_replicates, read_usage
from semitrial.store.stage import FOLDER


def run(job: Job) -> None:
    check_sources(json.loads(os.environ.get("SEMITRIAL_SOURCES", "{}")))
    settings = job.settings(ReportSettings)
    folder, cores = job.results / settings.name, int(os.environ.get("SEMITRIAL_CORES", 1))
    # A killed run can leave its report job running.
    with lock(job.results / FOLDER / "report" / f"{settings.name}.lock", wait=True):
        results = load_results(job.upstream, settings)
        if settings.reestimate:
            results = replace(results, reestimation=load_simulated(job.upstream("reestimate")))
        batches = dict.fromkeys(name for name in job.stage.inputs() if "/estimate/" in name)
        results = replace(results, usage=read_usage(map(job.open, batches)))
        manifest = _manifest(job, results)
        with drafted(folder, optional=[SAMPLE_SIZES]) as draft:
            write_outputs(draft, results, partial(read_replicates, job.open), manifest, cores)
            manifest["outputs"] = checksums(draft)
            manifest["report"]["job"] |= {"finished": now(), "peak_memory_mb": peak_memory_mb()}
            write_manifest(draft, manifest)


def check_sources(checksums_when_read: dict[str, str]) -> None:
    """In a module, a rule of the parent workflow can remake a file after the study has read it."""
    for path, checksum in checksums_when_read.items():
        if file_checksum(Path(path)) != checksum:
            raise StoreError(
                f"{path} changed after the study had read it, so the results would be those of "
                "the old file. Run again. If a rule makes this file, make that rule a `checkpoint`."
            )


def _manifest(job: Job, results: Results) -> Manifest:
    settings = results.study
    trial, history = settings.trial, job.history()
    stages = trace(job.results, history["inputs"])
    prepared = stages[0]["spec"]["settings"]
    manifest: dict[str, Any] = {
        "name": settings.name,
        "study": settings.resolved,
        "trial_file": trial and {"path": trial.file, "sha256": prepared["sha256"]},
        "joined_file": prepared.get("joined")
        and {"path": settings.resolved["trial"]["join"], "sha256": prepared["joined"]["sha256"]},
        "seeds": {
            "seed": settings.seed,
            "generator": "PCG64(SeedSequence(seed, spawn_key=(stream, replicate)))",
            "streams": {purpose.name.lower(): purpose.value for purpose in Stream},
        },
        "scenarios": [as_data(scenario) for scenario in settings.scenarios],
        "usage": {
            name: {"milliseconds": used.milliseconds, "warnings": sum(used.warnings.values())}
            for name, used in results.usage.items()
        },
        "stages": stages,
        "report": {"digest": job.stage.digest, "code": job.stage.code, **history},
    }
    if settings.reestimate:
        procedures = [as_data(each.procedure) for each in results.reestimation.values()]
        manifest["reestimation"] = {"plan": settings.document, "procedures": procedures}
    jobs = [entry["job"] for entry in (*stored_files(manifest).values(), manifest["report"])]
    return manifest | {"environments": pool_environments(jobs)}
