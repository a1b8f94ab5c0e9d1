"""Each stage's own slice of the study. The simulation and the report keep theirs."""

from dataclasses import dataclass
from typing import Any

from semitrial.outcomes.kind import Endpoint
from semitrial.store.stage import Batches


@dataclass(frozen=True)
class JoinedFile:
    suffix: str
    sha256: str


@dataclass(frozen=True)
class PrepareSettings:
    trial: dict[str, Any]  # a `TrialSpec` without its paths, which the job checks again
    suffix: str
    sha256: str
    joined: JoinedFile | None = None
    keep_missing: bool = False
    keep_columns: bool = False


@dataclass(frozen=True)
class FitSettings:
    kind: str
    noise: str
    terms: list[str] | None
    endpoint: Endpoint | None = None


@dataclass(frozen=True)
class SyntheticSettings:
    model: str
    tails: str
    seed: int


@dataclass(frozen=True)
class AggregateSettings:
    level: float
    estimators: list[str]
    reference: str
    scenarios: list[Batches]
    bound: float  # of the null hypothesis, on the scale of the estimates
    side: int  # that it is rejected on: 1 above, −1 below, or 0 either
