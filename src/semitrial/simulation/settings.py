"""What determines a scenario's draws, its assignments and its estimates."""

from dataclasses import dataclass, field

from semitrial.estimators.spec import EstimatorSpec, VisitModels
from semitrial.randomization.design import Design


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
    effect_by: str | None = None
    dropout: float | None = None  # where it is simulated; None for the source trial's
    visit_models: VisitModels = field(default_factory=VisitModels)

    @property
    def is_own(self) -> bool:
        """Whether this is the stage of one of the user's estimators."""
        return not all(each.is_built_in for each in self.estimators)
