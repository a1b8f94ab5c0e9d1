"""Each stage's own slice of the study. The report's is with the report."""

from dataclasses import dataclass
from typing import Any

from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.survival.endpoint import Endpoint
from semitrial.randomization.design import Design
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
class SummarizeSettings:
    studies: list[tuple[str, str]]  # each one's name, and the digest of its report


@dataclass(frozen=True)
class ResampleSettings:
    seed: int
    n: int
    resample: str


@dataclass(frozen=True)
class RandomizeSettings(ResampleSettings):
    design: Design


@dataclass(frozen=True)
class EstimateSettings(RandomizeSettings):
    terms: tuple[str, ...]
    p: int | None
    effect: float | None
    contrast: str
    pool_strata: int | None
    estimators: list[EstimatorSpec]
    sd: float | None = None
    control_risk: float | None = None


@dataclass(frozen=True)
class AggregateSettings:
    level: float
    estimators: list[str]
    reference: str
    scenarios: list[Batches]
    bound: float  # of the null hypothesis, on the scale of the estimates
    side: int  # that it is rejected on: 1 above, −1 below, or 0 either
