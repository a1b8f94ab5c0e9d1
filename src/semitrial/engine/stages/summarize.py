"""Check several finished studies, then publish one summary of them."""

from typing import Any

from semitrial.base.records import from_data
from semitrial.engine.stages.job import Job
from semitrial.engine.stages.loading import load_results
from semitrial.errors import StoreError
from semitrial.report.atlas.outputs import write_outputs
from semitrial.report.atlas.rows import sources
from semitrial.report.study.results import Results
from semitrial.report.study.settings import ReportSettings
from semitrial.store.audit import pool_environments
from semitrial.store.draft import checksums, drafted
from semitrial.store.files import file_checksum, lock
from semitrial.store.manifest import NAME, Manifest, read_manifest, stored_files, write_manifest
from semitrial.store.parquet import StageFile
from semitrial.store.stage import ATLAS, FOLDER, Stage, stage_file
from semitrial.study.atlas import AtlasSettings


def run(job: Job) -> None:
    by_trial: dict[str, list[Results]] = {}
    studies, settings = {}, job.settings(AtlasSettings)
    with lock(job.results / FOLDER / "summarize" / ".lock", wait=True):
        for name, digest in settings.studies:
            studies[name] = file_checksum(job.results / name / NAME)
            study = read_manifest(job.results / name)
            if study["report"]["digest"] != digest:
                raise StoreError(f"{job.results / name} changed during the run. Run again.")
            # The first stage is the trial with its columns' roles, or a synthetic model.
            by_trial.setdefault(study["stages"][0]["digest"], []).append(_results(job, study))
        report: dict[str, Any] = {
            "digest": job.stage.digest,
            "code": job.stage.code,
            **job.history(),
        }
        manifest: Manifest = {"name": ATLAS, "studies": studies, "stages": [], "report": report}
        manifest["environments"] = pool_environments([report["job"]])
        with drafted(job.results / ATLAS) as draft:
            write_outputs(draft, sources(by_trial), settings.added, manifest)
            write_manifest(draft, manifest | {"outputs": checksums(draft)})


def _results(job: Job, manifest: Manifest) -> Results:
    stage = Stage.load(job.results, "report", manifest["report"]["digest"])

    def upstream(name: str) -> StageFile:
        file = StageFile(job.results, stage_file(name, stage.upstream[name]))
        if file.content != stored_files(manifest)[file.name]["content"]:
            raise StoreError(f"{file.path} is not the file that its study's manifest records.")
        return file

    return load_results(upstream, from_data(ReportSettings, stage.settings))
