"""What the report is told of the study."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from semitrial.analysis.margin import Margin
from semitrial.estimators.spec import BaselineColumns, EstimatorSpec
from semitrial.randomization.design import Design
from semitrial.store.stage import Batches


@dataclass(frozen=True)
class ScenarioSettings(Batches):
    n: int
    p: int | None
    effect: float | None
    randomization: str  # the design's name
    design: Design
    # The values of the arguments that the user's population has a grid of.
    args: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class TrialColumns:
    file: str  # relative to the study's results
    outcome: str
    event: str | list[str] | None
    status: str | None
    strata: list[str]
    continuous: list[str]
    categorical: list[str]


@dataclass(frozen=True)
class TableSettings:
    """The study's `table`."""

    caption: str | None = None
    label: str | None = None
    measures: list[str] | None = None
    across: str | None = None
    errors: str = "each"


@dataclass(frozen=True)
class ReportSettings:
    name: str
    grid: list[str]  # the variables that the study gives as lists
    scenarios: list[ScenarioSettings]
    estimators: list[EstimatorSpec]
    against: EstimatorSpec  # the reference, which need not be among them
    margin: Margin | None
    cautions: list[str]
    resolved: dict[str, Any]  # the whole study, for the manifest
    # The rest are the study's keys of the same names.
    aim: str | None
    seed: int
    replicates: int
    trial: TrialColumns | None
    terms: list[str]
    resample: str
    contrast: str
    pool_strata: int | None
    predict_from: list[str]
    across_visits: list[str]
    reference: str
    level: float
    target_power: float
    dropout: float | None  # None where it is simulated as in the source trial
    sd: float | None
    control_risk: float | None
    scale: float
    highlight: list[str]
    histograms_at: list[int]
    primary: str | None
    assurance: float | None
    stated: list[str]  # the keys that the file gives, such as randomization.scheme; not defaults
    predictors: BaselineColumns | None = None  # `predict_from`, as the estimators take it
    implausible: Sequence[str] = ()  # what a plan's source trial already shows
    effect_by: str | None = None
    multiplicity: str | None = None
    reestimate: float | None = None
    table: TableSettings = TableSettings()
    labels: dict[str, str] = field(default_factory=dict)  # of estimators, by name
    # With it, the checksum of the study's keys as written, by which a later change is noticed.
    document: str | None = None

    @property
    def for_decisions(self) -> "ReportSettings":
        """Without what is only presented, so that editing that simulates nothing again."""
        unnamed = replace(self, name="", aim=None, document=None, resolved={}, stated=[])
        unnamed = replace(unnamed, cautions=[], implausible=(), labels={}, table=TableSettings())
        trial = self.trial and replace(self.trial, file="")
        return replace(unnamed, trial=trial, scale=1, highlight=[], histograms_at=[])
