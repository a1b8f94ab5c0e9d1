"""The study as typed models. docs/study-file.md describes each key."""

import re
from fractions import Fraction
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from semitrial.base import limits
from semitrial.base.schema import KeyedError, Section, Several, one_of
from semitrial.errors import suggestion
from semitrial.estimators.catalogue import ESTIMATORS
from semitrial.populations.synthetic import MODELS, TAILS
from semitrial.randomization.design import Design
from semitrial.randomization.schemes import SCHEMES, make_design
from semitrial.trial.spec import Name, TrialSpec
from semitrial.trial.terms import DEFAULT_GROUPS, GROUPS

DEFAULT_ESTIMATORS = ("unadjusted", "ols", "ustat", "ustat_leverage", "loo_ridge")


def _whole(value: Any) -> Any:
    is_power = isinstance(value, str) and re.fullmatch(r"\d{1,9}[eE]\+?\d", value)
    return int(float(value)) if is_power else value


def _share(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"\d{1,9} */ *[1-9]\d{0,8}", value):
        return float(Fraction(value.replace(" ", "")))
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{value!r} is not a share. Write one such as 0.5 or 2/3.") from None


def _shares(value: Any) -> Any:
    return {k: _share(v) for k, v in value.items()} if isinstance(value, dict) else _share(value)


def _confidence(level: float) -> float:
    if level < 0.5:
        raise ValueError(f"is the confidence level, such as 0.95 for a 5% test, not {level:g}.")
    return level


Whole = Annotated[int, BeforeValidator(_whole)]
Filled = Field(min_length=1)


class Randomization(Section):
    scheme: Annotated[str, AfterValidator(one_of(list(SCHEMES)))] = "block"
    block_size: Several[Whole] | None = None
    allocation: Annotated[float | dict[str, float], BeforeValidator(_shares)] = 0.5
    probability: Annotated[float, BeforeValidator(_share)] | None = None
    weights: dict[str, float] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"scheme": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _possible(self) -> "Randomization":
        self.design()
        return self

    def design(self) -> Design:
        return make_design(**self.model_dump())


class Synthetic(Section):
    model: Annotated[str, AfterValidator(one_of(list(MODELS)))]
    tails: Annotated[str, AfterValidator(one_of(TAILS))] = TAILS[0]


class OutcomeModel(Section):
    noise: Annotated[str, AfterValidator(one_of(("residuals", "normal", "none")))] = "residuals"
    terms: Several[Annotated[str, AfterValidator(one_of((*GROUPS, "splines")))]] | None = None


class OwnEstimator(Section):
    name: Name
    file: Name
    function: Name

    @model_validator(mode="before")
    @classmethod
    def _named_after_function(cls, given: Any) -> Any:
        is_named = not isinstance(given, dict) or given.get("name") or not given.get("function")
        return given if is_named else given | {"name": given["function"]}

    @field_validator("name")
    @classmethod
    def _plain_and_new(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z][\w.-]{0,39}", name, re.ASCII):
            raise ValueError(f"{name!r} must be a letter, then up to 39 letters, digits or _ . -")
        if name in ESTIMATORS:
            raise ValueError(f"{name!r} is a built-in estimator. Give yours another `name`.")
        return name


def _estimator(given: Any) -> Any:
    if isinstance(given, str):
        return one_of(list(ESTIMATORS))(given)
    return OwnEstimator.model_validate(given)


class Study(Section):
    aim: str | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 2025
    replicates: Annotated[Whole, Field(ge=2, le=limits.REPLICATES)] = 2000
    trial: TrialSpec | None = None
    synthetic: Synthetic | None = None
    outcome_model: OutcomeModel = OutcomeModel()
    terms: Several[Annotated[str, AfterValidator(one_of(GROUPS))]] = Field(list(DEFAULT_GROUPS))
    resample: Annotated[str, AfterValidator(one_of(("each", "once")))] = "each"
    n: Annotated[Several[Annotated[Whole, Field(ge=4, le=limits.ROWS)]], Filled]
    p: Annotated[Several[Annotated[Whole, Field(ge=0, le=limits.TERMS)]], Filled] | None = None
    effect: Annotated[Several[Annotated[float, Field(gt=-1e100, lt=1e100)]], Filled] | None = None
    randomization: Annotated[Several[Randomization], Filled] = Field([Randomization()])
    estimators: Annotated[
        Several[Annotated[str | OwnEstimator, BeforeValidator(_estimator)]], Filled
    ] = Field(list(DEFAULT_ESTIMATORS))
    level: Annotated[float, Field(lt=1), AfterValidator(_confidence)] = 0.95
    target_power: Annotated[float, Field(gt=0, lt=1)] = 0.8
    scale: Annotated[float, Field(gt=0)] = 100.0
    highlight: Several[str] = Field(default_factory=list)
    histograms_at: Several[Whole] = Field(default_factory=list)
    batch_size: Annotated[Whole, Field(ge=1)] | None = None

    @property
    def estimator_names(self) -> list[str]:
        return [each if isinstance(each, str) else each.name for each in self.estimators]

    @model_validator(mode="before")
    @classmethod
    def _misplaced_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        for section, model in (
            ("trial", TrialSpec),
            ("randomization", Randomization),
            ("outcome_model", OutcomeModel),
        ):
            for key in sorted(given.keys() & model.model_fields.keys() - cls.model_fields.keys()):
                raise KeyedError(key, f"unknown key here. It belongs under `{section}:`.")
        return given

    @model_validator(mode="after")
    def _one_population(self) -> "Study":
        if (self.trial is None) == (self.synthetic is None):
            raise ValueError("a study needs one of `trial` and `synthetic`, and not both.")
        for key in ("terms", "outcome_model"):
            if self.synthetic and key in self.model_fields_set:
                raise KeyedError(key, "is for a `trial`. A synthetic model has only `p`.")
        if self.effect and self.resample == "once":
            raise KeyedError("effect", "cannot be set under `resample: once`: the sample fixes it.")
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> "Study":
        names = self.estimator_names
        for name in names:
            if names.count(name) > 1:
                raise KeyedError("estimators", f"two are named {name!r}.")
        for name in self.highlight:
            if name not in names:
                problem = f"{name!r} is not in `estimators`. {suggestion(name, names)}"
                raise KeyedError("highlight", problem)
        for p in self.histograms_at:
            if p not in (self.p or ()):
                raise KeyedError("histograms_at", f"{p} is not a value of `p`.")
        return self
