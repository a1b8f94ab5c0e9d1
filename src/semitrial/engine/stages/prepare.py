"""Read and check the trial, and encode its variables."""

from semitrial.engine.stages.job import Job
from semitrial.engine.stages.settings import PrepareSettings
from semitrial.errors import StoreError
from semitrial.spec.trial import TrialSpec
from semitrial.store.files import file_checksum
from semitrial.trial.clean import load_trial


def run(job: Job) -> None:
    settings = job.settings(PrepareSettings)
    join = str(job.joined) if settings.joined else None
    spec = TrialSpec(file=str(job.source), join=join, **settings.trial)
    if moved := [path for path in spec.paths if not path.exists()]:
        raise StoreError(f"{moved[0]} was moved or deleted during the run. Put it back.")
    trial = load_trial(job.source, spec, True, settings.keep_missing, settings.keep_columns)
    for path, planned in zip(spec.paths, (settings, settings.joined), strict=False):
        if planned and file_checksum(path) != planned.sha256:
            raise StoreError(f"{path} changed during the run. Run again.")
    columns, facts = trial.stored()
    job.write([columns], lambda: facts)
