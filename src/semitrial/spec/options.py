"""The options of an analysis and of a plan, and which of them each command takes.

A field that has an `Option` is a flag, and in `AnalyzeOptions` a keyword of `semitrial.analyze`.
`Study` inherits the first three classes, so their fields are study keys and in the starter too.
"""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from semitrial.analysis.margin import DIRECTIONS, Margin
from semitrial.analysis.randomization_test import DRAWS
from semitrial.base import limits
from semitrial.estimators.methods import FOR_ONE_TRIAL
from semitrial.estimators.whole_trial.variances import VARIANCES
from semitrial.outcomes import CONTRASTS, configured_kind, find_contrast
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import Endpoint, OutcomeKind
from semitrial.spec.fields import (
    Filled,
    Listed,
    OneOf,
    Option,
    Section,
    Several,
    Whole,
    settings_of,
)
from semitrial.spec.randomization import SchemeOptions
from semitrial.spec.trial import TrialSpec
from semitrial.trial.terms import DEFAULT_GROUPS, GROUPS

DEFAULT_SEED = 2025
DEFAULT_METHODS = ("ustat", "unadjusted", "ols", "ancova")  # of one analysis
DEFAULT_ESTIMATORS = ("unadjusted", "ols", "ustat", "ustat_leverage", "loo_ridge")  # of a study
PLANNED_METHODS = ("ancova", "logistic", "ancova_ridge", "ustat_leverage")


def _level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"must be between 0 and 1, such as 0.95, not {level:g}.")
    return level


def _time(time: float) -> float:
    if not 0 < time < 1e100:
        raise ValueError(f"is a time above 0, not {time:g}.")
    return time


def _pool_size(size: int) -> int:
    if size < 2:
        raise ValueError(f"is a number of patients, from 2, not {size}.")
    return size


def _some(methods: list[str]) -> list[str]:
    if not methods:
        raise ValueError("needs at least one name.")
    return methods


def _page_path(path: Path) -> Path:
    # Only a page is ever replaced, so a slip cannot cost the user a trial or a study.
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"it writes a page, so its name must end in .html, not {path.name!r}.")
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent}.")
    return path


def _methods_option(purpose: str, **settings: Any) -> Option:
    text = f"from {', '.join(FOR_ONE_TRIAL)}; the variances are {', '.join(VARIANCES)}; {purpose}"
    return Option(text, "METHOD[:VARIANCE]", ignores_repeats=True, **settings)


Groups = Several[Annotated[str, OneOf(GROUPS)]]
ContrastName = Annotated[str, OneOf(CONTRASTS)]
Methods = Annotated[Listed[str], AfterValidator(_some)]
Time = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_time)]
Share = Annotated[float, Field(gt=0, lt=1)]


class AnalysisOptions(Section):
    """How a trial is analysed, whether it is real or simulated."""

    heading = "analysis"

    trial: TrialSpec | None = None
    terms: Annotated[
        Groups,
        Option("what to adjust for: CHOICES", "GROUP", ignores_repeats=True, always_written=True),
    ] = Field(list(DEFAULT_GROUPS))
    contrast: Annotated[
        ContrastName,
        Option(
            "of each treated arm with the control: CHOICES",
            "CONTRAST",
            example="difference",
            default="difference, or hazard_ratio for a time to event",
        ),
    ] = "difference"
    horizon: Annotated[
        Time | None, Option("the time at which rmst or survival is compared", "TIME")
    ] = None
    pool_strata: Annotated[
        Annotated[Whole, AfterValidator(_pool_size)] | None,
        Option("join the strata that have fewer patients than this", "N"),
    ] = None
    level: Annotated[
        float, AfterValidator(_level), Option("of the confidence intervals", always_written=True)
    ] = 0.95
    margin: Annotated[
        str | None,  # as written, since a plus sign counts
        Option(
            "for non-inferiority, the worst acceptable effect, such as -2 or 1.25",
            "M",
            beside_study=True,
        ),
    ] = None
    better: Annotated[
        Annotated[str, OneOf(DIRECTIONS)] | None,
        Option(
            "whether higher or lower outcomes are better; needed if `margin` has no sign",
            example="higher",
            beside_study=True,
        ),
    ] = None

    @model_validator(mode="before")
    @classmethod
    def _contrast_of_outcome(cls, given: dict[str, Any]) -> dict[str, Any]:
        trial = given["trial"] if isinstance(given.get("trial"), dict) else {}
        return given | {"contrast": given.get("contrast") or find_contrast(None, trial).name}

    @property
    def arm_count(self) -> int:
        return 1 + len(self.trial.treatment.treated) if self.trial else 2

    @property
    def comparison(self) -> Contrast:
        return CONTRASTS[self.contrast]

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.contrast, self.horizon)

    @property
    def kind(self) -> OutcomeKind:
        """The kind of outcome that is declared, with its endpoint."""
        return configured_kind(dict(self.trial or {}), self.endpoint)

    @property
    def non_inferiority(self) -> Margin | None:
        return Margin.of(self.margin, self.better, self.comparison)


class Assumptions(Section):
    heading = "the next trial"

    effect: Annotated[
        Annotated[Several[Annotated[float, Field(gt=-1e100, lt=1e100)]], Filled] | None,
        Option("to detect: a difference in the outcome's units, or a ratio", "E", at_once=True),
    ] = None
    target_power: Annotated[Share, Option("the power to reach", name="power")] = 0.8
    dropout: Annotated[
        float, Field(ge=0, lt=1), Option("who will have no outcome, such as 0.1", "SHARE")
    ] = 0.0
    sd: Annotated[
        Annotated[float, Field(gt=0, lt=1e100)] | None,
        Option("of the outcome, in place of the past trial's"),
    ] = None
    control_risk: Annotated[Share | None, Option("in place of the past trial's", "RISK")] = None
    follow_up: Annotated[
        Time | None, Option("of each patient at most, if less than in the past trial", "TIME")
    ] = None


class SimulationOptions(Section):
    heading = "the study"

    seed: Annotated[Whole, Field(ge=0, lt=2**63), Option("of every random draw")] = DEFAULT_SEED
    replicates: Annotated[
        Whole,
        Field(ge=2, le=limits.REPLICATES),
        Option("simulated trials in each scenario", "N", default="enough to find each n within 2%"),
    ] = 2000


class RandomizationTest(SchemeOptions):
    test: Annotated[
        Annotated[str, OneOf(("randomization",))] | None,
        Option("run the trial's own scheme again, in row order", beside_study=True),
    ] = None
    draws: Annotated[
        Whole | None, Option("how often to run it", "N", default=str(DRAWS), beside_study=True)
    ] = None
    seed: Annotated[
        Annotated[Whole, Field(ge=0)] | None,
        Option("of those runs", default=f"the study's, or {DEFAULT_SEED}", beside_study=True),
    ] = None


class OutputOptions(Section):
    heading = "output"

    report: Annotated[
        Annotated[Path, AfterValidator(_page_path)] | None,
        Option("also write a page that can be filed", "FILE.html", beside_study=True),
    ] = None


class AnalyzeOptions(OutputOptions, RandomizationTest, AnalysisOptions):
    heading = "analysis"

    trial: TrialSpec
    method: Annotated[
        Methods, _methods_option("the first is the primary analysis", beside_study=True)
    ] = Field(list(DEFAULT_METHODS))
    as_given: Annotated[
        bool, Option("do not standardise or drop covariates; for a trial from `semitrial replay`")
    ] = False


class InitOptions(AnalysisOptions):
    method: Annotated[Methods, _methods_option("those to compare")] = Field(
        list(DEFAULT_ESTIMATORS)
    )


class PlanOptions(SimulationOptions, SchemeOptions, Assumptions, AnalysisOptions):
    heading = "analysis"

    trial: TrialSpec
    method: Annotated[
        Methods | None,
        _methods_option(
            "those to compare with crude", default=f"{' '.join(PLANNED_METHODS)}, as they apply"
        ),
    ] = None


BESIDE_STUDY = {
    name for name, setting in settings_of(AnalyzeOptions).items() if setting.option.beside_study
}
