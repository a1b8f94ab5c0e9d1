"""The options of an analysis and of a plan, and which of them each command takes.

A field made by `option` is a flag, and in `AnalyzeOptions` a keyword of `semitrial.analyze`.
`Study` inherits the first three classes, so their fields are study keys and in the starter too.
"""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from semitrial.analysis.dropout import COMPLETE_CASES as COMPLETE_CASES
from semitrial.analysis.dropout import PREDICTED as PREDICTED
from semitrial.analysis.margin import DIRECTIONS, Margin
from semitrial.analysis.multiplicity import ADJUSTMENTS
from semitrial.analysis.randomization_test import DRAWS
from semitrial.analysis.sensitivity import ANALYSES
from semitrial.base import limits
from semitrial.errors import InputError
from semitrial.estimators.methods import FOR_ONE_TRIAL, FOR_VISITS, NOT_FOR_STUDIES
from semitrial.estimators.whole_trial.variances import VARIANCES
from semitrial.outcomes import CONTRASTS, configured_kind, declared_kind, find_contrast
from semitrial.outcomes.contrasts import SCALE, SHIFT, Contrast
from semitrial.outcomes.kind import Endpoint, OutcomeKind
from semitrial.outcomes.visits import Visits
from semitrial.spec.dropout import DropoutOptions
from semitrial.spec.fields import Filled, Listed, Name, OneOf, Section, Several, Whole, option
from semitrial.spec.randomization import SchemeOptions
from semitrial.spec.trial import TrialSpec
from semitrial.trial.terms import DEFAULT_GROUPS, GROUPS

DEFAULT_SEED = 2025
DEFAULT_METHODS = ("ustat", "unadjusted", "ols", "ancova")  # of one analysis
DEFAULT_ESTIMATORS = ("unadjusted", "ols", "ustat", "ustat_leverage", "loo_ridge")  # of a study
VISIT_METHODS = ("mmrm", "ancova", "ustat")  # of one analysis, for a measurement with visits
PLANNED_METHODS = (
    "mmrm",
    "negbin",
    "ancova",
    "logistic",
    "poisson",
    "ancova_ridge",
    "ustat_leverage",
)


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


def _methods_option(default: Any, purpose: str, **traits: Any) -> Any:
    methods, variances = [*FOR_ONE_TRIAL, *FOR_VISITS], [*VARIANCES, *FOR_VISITS["mmrm"].variances]
    text = f"from {', '.join(methods)}; the variances are {', '.join(dict.fromkeys(variances))}"
    return option(
        default, f"{text}; {purpose}", "METHOD[:VARIANCE]", ignores_repeats=True, **traits
    )


Groups = Several[Annotated[str, OneOf(GROUPS)]]
ContrastName = Annotated[str, OneOf(CONTRASTS)]
Methods = Annotated[Listed[str], AfterValidator(_some)]
Time = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_time)]
Level = Annotated[float, AfterValidator(_level)]
PoolSize = Annotated[Whole, AfterValidator(_pool_size)]
Effects = Annotated[Several[Annotated[float, Field(gt=-1e100, lt=1e100)]], Filled]
Share = Annotated[float, Field(gt=0, lt=1)]


class AnalysisOptions(DropoutOptions):
    """How a trial is analysed, whether it is real or simulated."""

    heading = "analysis"

    terms: Groups = option(
        list(DEFAULT_GROUPS),
        "what to adjust for: CHOICES",
        "GROUP",
        ignores_repeats=True,
        always_written=True,
    )
    contrast: ContrastName = option(
        "difference",
        "of each arm with the control: CHOICES",
        "NAME",
        default_text="difference; hazard_ratio for a time to event, ratio for a count, and "
        "win_odds for an ordinal outcome",
    )
    horizon: Time | None = option(None, "the time at which rmst or survival is compared", "TIME")
    pool_strata: PoolSize | None = option(None, "join the strata of fewer than N patients", "N")
    level: Level = option(0.95, "of the confidence intervals", always_written=True)
    multiplicity: Annotated[str, OneOf(ADJUSTMENTS)] | None = option(
        None,
        "the adjustment of the tests for several arms: CHOICES",
        "NAME",
        default_text="holm in an analysis, and none in a plan",
        beside_study=True,
    )
    # It stays text, since a written plus sign says which way is worse.
    margin: str | None = option(
        None, "the worst acceptable effect, for non-inferiority, such as -2", "M", beside_study=True
    )
    better: Annotated[str, OneOf(DIRECTIONS)] | None = option(
        None,
        "which outcomes are better: for win_odds, or a `margin` without a sign",
        beside_study=True,
    )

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
        if not self.comparison.picks_winner:
            return Endpoint(self.contrast, self.horizon)
        order = tuple(self.trial.order if self.trial else ())
        return Endpoint(self.contrast, self.horizon, better=self.better, order=order)

    @property
    def kind(self) -> OutcomeKind:
        """The kind of outcome that is declared, with its endpoint."""
        kind = configured_kind(dict(self.trial or {}), self.endpoint)
        # The visits' names are known only once the file is read.
        return Visits(kind, ["target"]) if self.keeps_missing else kind

    @property
    def non_inferiority(self) -> Margin | None:
        if not self.comparison.picks_winner:
            return Margin.of(self.margin, self.better, self.comparison)
        margin = Margin.of(self.margin, None, self.comparison)
        if margin and margin.side < 0:
            raise InputError(
                f"A win is always the better outcome, so `margin` is below 1, such as "
                f"{1 / margin.bound:.4g}, whichever end of the scale is `better`."
            )
        return margin


class Assumptions(Section):
    heading = "the next trial"

    effect: Effects | None = option(
        None,
        "to detect: treated minus control, in the outcome's units, or a ratio",
        "E",
        at_once=True,
    )
    target_power: Share = option(0.8, "the power to reach", name="power")
    assurance: Annotated[float, Field(ge=0.5, le=0.99)] | None = option(
        None,
        "the chance of reaching that power, allowing for the past trial's error, such as 0.8",
        "P",
        default_text="none is added",
    )
    primary: Name | None = option(
        None, "the primary analysis", "METHOD", default_text="the one that the plan recommends"
    )
    dropout: Annotated[float, Field(ge=0, lt=1)] | None = option(
        None,
        "who will have no outcome, such as 0.1",
        "SHARE",
        default_text="none; with visits, as in the past trial",
    )
    sd: Annotated[float, Field(gt=0, lt=1e100)] | None = option(
        None, "of the outcome, in place of the past trial's"
    )
    control_risk: Share | None = option(None, "in place of the past trial's", "RISK")
    effect_by: Annotated[str, OneOf((SCALE, SHIFT))] | None = option(
        None,
        "whether the effect multiplies a measurement, or adds to it: CHOICES",
        "HOW",
        default_text="scale for a ratio of an outcome that is never negative, or else shift",
    )
    follow_up: Time | None = option(
        None, "of each patient at most, if less than in the past trial", "TIME"
    )
    reestimate: Share | None = option(
        None, "plan a blinded re-estimation of n at this fraction of it, such as 0.7", "FRACTION"
    )


class SimulationOptions(Section):
    heading = "the study"

    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = option(DEFAULT_SEED, "of every random draw")
    replicates: Annotated[Whole, Field(ge=2, le=limits.REPLICATES)] = option(
        2000,
        "simulated trials in each scenario",
        "N",
        default_text="enough to find each n within 2%",
    )


class RandomizationTest(SchemeOptions):
    test: Annotated[str, OneOf(("randomization",))] | None = option(
        None, "run the trial's own scheme again, in row order", beside_study=True
    )
    draws: Whole | None = option(
        None, "how often to run it", "N", default_text=str(DRAWS), beside_study=True
    )
    seed: Annotated[Whole, Field(ge=0)] | None = option(
        None, "of those runs", default_text=f"the study's, or {DEFAULT_SEED}", beside_study=True
    )


class OutputOptions(Section):
    heading = "output"

    report: Annotated[Path, AfterValidator(_page_path)] | None = option(
        None, "also write a page that can be filed", "FILE.html", beside_study=True
    )
    title: str | None = option(
        None, "of that page, in place of one from the files' labels", "TEXT", beside_study=True
    )


class _WithMethods(AnalysisOptions):
    @model_validator(mode="before")
    @classmethod
    def _methods_of_outcome(cls, given: dict[str, Any]) -> dict[str, Any]:
        trial = given["trial"] if isinstance(given.get("trial"), dict) else {}
        methods = declared_kind(trial).methods
        return {"method": [*methods]} | given if methods else given


class AnalyzeOptions(OutputOptions, RandomizationTest, _WithMethods):
    heading = "analysis"

    trial: TrialSpec
    method: Methods = _methods_option(
        list(DEFAULT_METHODS),
        f"also {', '.join(NOT_FOR_STUDIES)}; the first is the primary analysis",
        beside_study=True,
    )
    sensitivity: Several[Annotated[str, OneOf(ANALYSES)]] = option(
        [],
        "other assumptions about the patients who lack the outcome: CHOICES",
        "ANALYSIS",
        ignores_repeats=True,
        beside_study=True,
    )
    as_given: bool = option(
        False, "do not standardise or drop covariates; for a trial from `semitrial replay`"
    )


class InitOptions(_WithMethods):
    method: Methods = _methods_option(list(DEFAULT_ESTIMATORS), "those to compare")


class PlanOptions(SimulationOptions, SchemeOptions, Assumptions, AnalysisOptions):
    heading = "analysis"

    trial: TrialSpec
    method: Methods | None = _methods_option(
        None,
        "those to compare with crude",
        default_text=f"{' '.join(PLANNED_METHODS)}, as they apply",
    )
