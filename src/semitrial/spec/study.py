"""The study as typed models. docs/study-file.md describes each key."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_serializer, model_validator

from semitrial.analysis.margin import DIRECTIONS, Margin
from semitrial.base import limits
from semitrial.base.labels import label_key
from semitrial.errors import InputError, KeyedError, joined, suggestion
from semitrial.estimators.methods import METHODS, Choice
from semitrial.outcomes import CONTRASTS, configured_kind, find_contrast
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import Endpoint, OutcomeKind
from semitrial.simulation.populations.synthetic import COVARIATES, MODELS, TAILS
from semitrial.spec.estimators import BuiltIn, ContrastName, Groups, OwnEstimator, estimator_entry
from semitrial.spec.fields import Section, Several, Whole, one_of
from semitrial.spec.randomization import Randomization
from semitrial.spec.trial import Name, TrialSpec
from semitrial.trial.terms import DEFAULT_GROUPS

DEFAULT_ESTIMATORS = ("unadjusted", "ols", "ustat", "ustat_leverage", "loo_ridge")


def _confidence(level: float) -> float:
    if level < 0.5:
        raise ValueError(f"is the confidence level, such as 0.95 for a 5% test, not {level:g}.")
    return level


def _sizes(given: Any) -> Any:
    """`auto` is no size yet: the study's file works them out from its trial."""
    if given == []:
        raise ValueError("needs a value.")
    return [] if given == "auto" else given


Filled = Field(min_length=1)


class Synthetic(Section):
    model: Annotated[str, AfterValidator(one_of(list(MODELS)))]
    tails: Annotated[str, AfterValidator(one_of(TAILS))] = TAILS[0]


class OutcomeModel(Section):
    kind: Annotated[str, AfterValidator(one_of(("calibrated", "per_arm", "observed")))] | None = (
        None
    )
    noise: Annotated[str, AfterValidator(one_of(("residuals", "normal", "none")))] = "residuals"
    terms: Groups | None = None


class Study(Section):
    aim: str | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 2025
    replicates: Annotated[Whole, Field(ge=2, le=limits.REPLICATES)] = 2000
    trial: TrialSpec | None = None
    synthetic: Synthetic | None = None
    outcome_model: OutcomeModel = OutcomeModel()
    terms: Groups = Field(list(DEFAULT_GROUPS))
    resample: Annotated[str, AfterValidator(one_of(("each", "once")))] = "each"
    n: Annotated[Several[Annotated[Whole, Field(ge=4, le=limits.ROWS)]], BeforeValidator(_sizes)]
    p: Annotated[Several[Annotated[Whole, Field(ge=0, le=limits.TERMS)]], Filled] | None = None
    effect: Annotated[Several[Annotated[float, Field(gt=-1e100, lt=1e100)]], Filled] | None = None
    randomization: Annotated[Several[Randomization], Filled] = Field([Randomization()])
    estimators: Annotated[
        Several[Annotated[BuiltIn | OwnEstimator, BeforeValidator(estimator_entry)]], Filled
    ] = Field([BuiltIn(method=method) for method in DEFAULT_ESTIMATORS])
    contrast: ContrastName = "difference"
    horizon: Annotated[float, Field(gt=0, lt=1e100)] | None = None
    follow_up: Annotated[float, Field(gt=0, lt=1e100)] | None = None
    pool_strata: Annotated[Whole, Field(ge=2, le=limits.ROWS)] | None = None
    reference: Name = "unadjusted"
    level: Annotated[float, Field(lt=1), AfterValidator(_confidence)] = 0.95
    target_power: Annotated[float, Field(gt=0, lt=1)] = 0.8
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    sd: Annotated[float, Field(gt=0, lt=1e100)] | None = None
    control_risk: Annotated[float, Field(gt=0, lt=1)] | None = None
    margin: str | None = None  # as written, since its sign counts
    better: Annotated[str, AfterValidator(one_of(DIRECTIONS))] | None = None
    scale: Annotated[float, Field(gt=0)] = 100.0
    highlight: Several[str] = Field(default_factory=list)
    histograms_at: Several[Whole] = Field(default_factory=list)
    batch_size: Annotated[Whole, Field(ge=1)] | None = None

    @property
    def estimator_names(self) -> list[str]:
        return [each.label for each in self.estimators]

    @property
    def arm_count(self) -> int:
        return 1 + len(self.trial.treatment.treated) if self.trial else 2

    @property
    def comparison(self) -> Contrast:
        return CONTRASTS[self.contrast]

    @property
    def kind(self) -> OutcomeKind:
        """The kind of outcome that is declared, with its endpoint."""
        endpoint = Endpoint(self.contrast, self.horizon, self.follow_up)
        return configured_kind(dict(self.trial or {}), endpoint)

    @property
    def non_inferiority(self) -> Margin | None:
        return Margin.of(self.margin, self.better, self.comparison)

    @property
    def null(self) -> float:
        """The effect that the test is to reject."""
        return margin.bound if (margin := self.non_inferiority) else self.comparison.null

    @property
    def nominal_error(self) -> float:
        return (1 - self.level) / (2 if self.margin else 1)

    @property
    def is_planning(self) -> bool:
        return bool(self.effect) and len(self.n) != 1

    @property
    def population_kind(self) -> str:
        default = "calibrated" if self.is_planning else self.kind.populations[0]
        return self.outcome_model.kind or default

    @field_serializer("estimators")
    def _as_written(self, entries: list[BuiltIn | OwnEstimator]) -> list[Any]:
        dumped = [each.model_dump(exclude_none=True) for each in entries]
        return [each["method"] if len(each) == 1 else each for each in dumped]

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

    @model_validator(mode="before")
    @classmethod
    def _contrast_of_outcome(cls, given: dict[str, Any]) -> dict[str, Any]:
        default = find_contrast(
            None, trial if isinstance(trial := given.get("trial"), dict) else {}
        )
        return given | {"contrast": given.get("contrast") or default.name}

    @model_validator(mode="after")
    def _suits_outcome(self) -> "Study":
        kind, model = self.kind, self.outcome_model
        if model.kind not in (None, *kind.populations):
            raise KeyedError(
                ("outcome_model", "kind"),
                f"{model.kind} is not for a {kind.name} outcome. Use "
                f"{joined(kind.populations, 'or')}.",
            )
        if kind.is_reduced and self.resample == "once":
            raise KeyedError(
                "resample", f"one sample of {kind.name} outcomes has no exact true effect."
            )
        return self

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
                raise KeyedError("estimators", f"two are named {name!r}. Give one a `name`.")
        if self.reference not in names:
            self._check_reference(names)
        for name in self.highlight:
            if name not in names:
                problem = f"{name!r} is not in `estimators`. {suggestion(name, names)}"
                raise KeyedError("highlight", problem)
        for p in self.histograms_at:
            if p not in (self.p or ()):
                raise KeyedError("histograms_at", f"{p} is not a value of `p`.")
        return self

    def _check_reference(self, names: list[str]) -> None:
        try:
            Choice.of(self.reference)
        except InputError:
            hint = suggestion(self.reference, [*names, *METHODS])
            raise KeyedError("reference", f"{self.reference!r} is not known. {hint}") from None

    @model_validator(mode="after")
    def _one_contrast(self) -> "Study":
        for effect in self.effect or ():
            if self.comparison.is_ratio and effect <= 0:
                problem = f"is a {self.contrast} here, and {effect:g} is none. No effect is 1."
                raise KeyedError("effect", problem)
        for index, each in enumerate(self.estimators):
            if isinstance(each, OwnEstimator) and each.contrast != self.contrast:
                logarithm = "logarithm of the " * self.comparison.is_ratio
                raise KeyedError(
                    ("estimators", index),
                    f"{each.name} gives a {each.contrast}, and the study's contrast is "
                    f"{self.contrast}. Make it return the {logarithm}{self.contrast} with its "
                    f"standard error, and say so with `contrast: {self.contrast}` in its entry.",
                )
        return self

    @model_validator(mode="after")
    def _covariates_exist(self) -> "Study":
        known = [*self.trial.continuous, *self.trial.categorical] if self.trial else COVARIATES
        for index, each in enumerate(self.estimators):
            if self.synthetic and each.terms is not None:
                raise KeyedError(("estimators", index, "terms"), "is for a `trial`.")
            for name in each.covariates or ():
                if label_key(name) not in map(label_key, known):
                    where = "under `continuous` or `categorical`" if self.trial else "in the model"
                    problem = f"{name!r} is not {where}. {suggestion(name, known)}"
                    raise KeyedError(("estimators", index, "covariates"), problem)
        return self

    @model_validator(mode="after")
    def _plannable(self) -> "Study":
        try:
            margin, null = self.non_inferiority, self.null
        except InputError as error:
            raise KeyedError("margin", str(error)) from None
        for effect in self.effect or ():
            if margin and margin.side * (effect - null) < 0:
                raise KeyedError("effect", f"{effect:g} is worse than the margin, {null:g}.")
        if not self.n and not set(self.effect or ()) - {null}:
            raise KeyedError("n", f"to find n, give an `effect` to detect, other than {null:g}.")
        if not self.n and self.target_power < 0.5:
            raise KeyedError("target_power", "must be at least 0.5, such as 0.8, to find n.")
        if not self.n and self.synthetic:
            raise KeyedError("n", "auto is for a `trial`. Give a synthetic model its sizes.")
        for key in ("sd", "control_risk"):
            if getattr(self, key) and not (self.effect and self.trial):
                raise KeyedError(key, "is for a study with a `trial` and an `effect`.")
        if self.outcome_model.kind == "observed":
            for key in sorted(self.outcome_model.model_fields_set - {"kind"}):
                raise KeyedError(("outcome_model", key), "is for a model, and `observed` has none.")
        return self
