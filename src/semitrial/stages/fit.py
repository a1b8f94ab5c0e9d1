"""Build the population: fit it to the trial, or set up a synthetic model."""

from semitrial.base.records import from_data
from semitrial.populations.base import Population
from semitrial.populations.observed import observe
from semitrial.populations.synthetic import build_synthetic
from semitrial.stages.job import Job
from semitrial.stages.settings import FitSettings, SyntheticSettings
from semitrial.trial.patients import Trial, TrialFacts


def run(job: Job) -> None:
    population = _fitted(job) if "prepare" in job.stage.upstream else _synthetic(job)
    job.write([population.columns], lambda: population.facts)


def _fitted(job: Job) -> Population:
    file, settings = job.upstream("prepare"), job.settings(FitSettings)
    trial = Trial.from_stored(file.read(), from_data(TrialFacts, file.facts))
    trial = trial.with_endpoint(settings.endpoint)
    if settings.kind == "observed":
        return observe(trial)
    # Imported here: SciPy and pyGAM are slow to load, and the other populations do without them.
    if settings.endpoint:
        from semitrial.populations.hazards_fit import calibrate_hazards

        return calibrate_hazards(trial, settings.terms)
    from semitrial.populations.calibration import calibrate
    from semitrial.populations.fitting import fit_population

    fit = calibrate if settings.kind == "calibrated" else fit_population
    return fit(trial, settings.terms, settings.noise)


def _synthetic(job: Job) -> Population:
    settings = job.settings(SyntheticSettings)
    return build_synthetic(settings.model, settings.tails, settings.seed)
