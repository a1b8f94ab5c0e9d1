"""Memory and time to ask of a cluster. Each is generous, since a retry costs a wait."""

import math
from typing import NamedTuple

from semitrial.store.stage import Stage, replicates_of


class Needs(NamedTuple):
    mem_mb: float
    seconds: float

    def request(self, attempt: int) -> dict[str, int]:
        """Doubled on each retry. Snakemake's `runtime` is in minutes."""
        factor = 2 ** (attempt - 1)
        minutes = 5 + math.ceil(self.seconds / 60)
        return {"mem_mb": factor * math.ceil(self.mem_mb), "runtime": factor * minutes}


def needs(
    stage: Stage,
    part: str,
    trial_bytes: int,
    terms: int = 0,
    patients: int = 0,
    coefficients: int = 0,
) -> Needs:
    """The last three are a study's `Sizes`."""
    settings = stage.settings
    if stage.name == "prepare":
        return Needs(500 + 1e-5 * trial_bytes, 1e-6 * trial_bytes)
    if stage.name == "fit":
        cells = patients * coefficients
        return Needs(700 + 1e-4 * cells, cells * (2e-5 + 2e-8 * coefficients))
    if "scenarios" in settings:
        replicates = [replicates_of(each["parts"][-1]).stop for each in settings["scenarios"]]
        estimators = len(settings.get("study", settings)["estimators"])
        return Needs(700 + 1e-4 * max(replicates) * estimators, 60 + 3e-4 * sum(replicates))
    n, batch = settings["n"], len(replicates_of(part))
    if stage.name != "estimate":
        return Needs(400 + 2e-4 * n, 1e-6 * n * batch)
    p = terms if settings["p"] is None else settings["p"]
    built_in = len(settings["estimators"]) * n * (1e-6 + 3e-9 * p**2)
    own = 0.1 * len(settings["own_estimators"])
    return Needs(700 + 5e-5 * n * p + 1e-4 * p**2, batch * (built_in + own))
