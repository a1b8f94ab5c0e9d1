"""Memory and time to ask of a cluster. Each is generous, since a retry costs a wait."""

import math
from typing import NamedTuple

from semitrial.engine.stages.settings import AggregateSettings, PrepareSettings
from semitrial.report.study.settings import ReportSettings
from semitrial.simulation.populations.own_survey import OwnSettings
from semitrial.simulation.settings import EstimateSettings, ResampleSettings
from semitrial.store.stage import replicates_of


class Needs(NamedTuple):
    mem_mb: float
    seconds: float

    def request(self, attempt: int) -> dict[str, int]:
        """Doubled on each retry. Snakemake's `runtime` is in minutes."""
        factor = 2 ** (attempt - 1)
        minutes = 5 + math.ceil(self.seconds / 60)
        return {"mem_mb": factor * math.ceil(self.mem_mb), "runtime": factor * minutes}


def needs(
    settings: object,
    part: str,
    trial_bytes: int,
    arms: int = 2,
    terms: int = 0,
    patients: int = 0,
    coefficients: int = 0,
    visits: int = 1,
) -> Needs:
    """For the stage with these settings. The last four are a study's `Sizes`."""
    if isinstance(settings, PrepareSettings):
        return Needs(500 + 1e-5 * trial_bytes, 1e-6 * trial_bytes)
    if isinstance(settings, AggregateSettings | ReportSettings):
        replicates = [replicates_of(each.parts[-1]).stop for each in settings.scenarios]
        results = max(replicates) * len(settings.estimators) * (arms - 1)
        seconds = 60 + 3e-4 * sum(replicates) * (arms - 1)
        if isinstance(settings, ReportSettings) and settings.reestimate:
            # Re-estimation costs about what the estimates on the whole grid did, in one job.
            patients = settings.replicates * sum(each.n for each in settings.scenarios)
            return Needs(1200 + 1e-4 * results, seconds + 1e-5 * patients * visits**2)
        return Needs(700 + 1e-4 * results, seconds)
    if isinstance(settings, OwnSettings):  # Nothing is known of the speed of a user's function.
        return Needs(1000 + 5e-5 * settings.n * terms, 3600)
    if not isinstance(settings, ResampleSettings):  # the fit
        cells = patients * coefficients
        return Needs(700 + 1e-4 * cells, visits * cells * (2e-5 + 2e-8 * coefficients))
    n, batch = settings.n, len(replicates_of(part))
    if not isinstance(settings, EstimateSettings):
        return Needs(400 + 1e-4 * n * arms, 5e-7 * n * batch * arms)
    p = max(terms, settings.p or 0)
    built_in = n * (1e-6 + 3e-9 * p**2) * arms / 2
    # Predicted outcomes take a regression at each visit, and the MMRM has visits² parameters.
    built_in = built_in * visits + 1e-5 * (visits**4 - 1)
    each = sum(built_in if e.is_built_in else 0.1 * (arms - 1) for e in settings.estimators)
    return Needs(700 + 5e-5 * n * (p + arms + 4 * visits) + 1e-4 * (p * visits) ** 2, batch * each)
