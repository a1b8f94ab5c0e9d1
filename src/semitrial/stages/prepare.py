"""Read and check the trial, and encode its variables."""

from semitrial.errors import StoreError
from semitrial.stages.job import Job
from semitrial.stages.settings import PrepareSettings
from semitrial.store.files import file_checksum
from semitrial.trial.clean import load_trial
from semitrial.trial.spec import TrialSpec


def run(job: Job) -> None:
    settings = job.settings(PrepareSettings)
    trial = load_trial(job.source, TrialSpec(file=job.source.name, **settings.trial))
    if file_checksum(job.source) != settings.sha256:
        raise StoreError(f"{job.source} changed during the run. Run again.")
    columns, facts = trial.stored()
    job.write([columns], lambda: facts)
