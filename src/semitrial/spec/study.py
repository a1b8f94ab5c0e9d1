"""The study as typed models. docs/study-file.md describes each key."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from semitrial.analysis.dropout import PREDICTED
from semitrial.base import limits
from semitrial.base.labels import label_key
from semitrial.errors import InputError, KeyedError, joined, suggestion
from semitrial.estimators.methods import FOR_STUDIES, METHODS, Choice
from semitrial.outcomes import CONTINUOUS
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import Endpoint
from semitrial.simulation.populations.synthetic import COVARIATES
from semitrial.spec.estimators import BuiltIn, OwnEstimator, estimator_entry, known_method
from semitrial.spec.fields import Filled, Name, OneOf, Section, Several, Whole
from semitrial.spec.options import (
    DEFAULT_ESTIMATORS,
    AnalysisOptions,
    Assumptions,
    SimulationOptions,
)
from semitrial.spec.populations import OutcomeModel, OwnModel, Synthetic, ours_or_own
from semitrial.spec.randomization import Randomization
from semitrial.spec.table import TableOptions
from semitrial.spec.trial import TrialSpec


def _sizes(given: Any) -> Any:
    """`auto` becomes an empty list, which `StudyFile` fills once it has read the trial."""
    if given == []:
        raise ValueError("needs a value.")
    return [] if given == "auto" else given


class Study(SimulationOptions, Assumptions, AnalysisOptions):
    """The keys that are also options are inherited."""

    aim: str | None = None
    synthetic: Annotated[Synthetic | OwnModel, BeforeValidator(ours_or_own(Synthetic))] | None = (
        None
    )
    outcome_model: Annotated[
        OutcomeModel | OwnModel, BeforeValidator(ours_or_own(OutcomeModel))
    ] = OutcomeModel()
    resample: Annotated[str, OneOf(("each", "once"))] = "each"
    n: Annotated[Several[Annotated[Whole, Field(ge=4, le=limits.ROWS)]], BeforeValidator(_sizes)]
    p: Annotated[Several[Annotated[Whole, Field(ge=0, le=limits.TERMS)]], Filled] | None = None
    randomization: Annotated[Several[Randomization], Filled] = Field([Randomization()])
    estimators: Annotated[
        Several[Annotated[BuiltIn | OwnEstimator, BeforeValidator(estimator_entry)]], Filled
    ] = Field([BuiltIn(method=method) for method in DEFAULT_ESTIMATORS])
    reference: Name = "unadjusted"
    scale: Annotated[float, Field(gt=0)] = 100.0
    highlight: Several[str] = Field(default_factory=list)
    histograms_at: Several[Whole] = Field(default_factory=list)
    table: TableOptions = TableOptions()
    batch_size: Annotated[Whole, Field(ge=1)] | None = None

    @property
    def estimator_names(self) -> list[str]:
        return [entry.key for entry in self.estimators]

    @property
    def comparison(self) -> Contrast:
        return super().comparison.acting_by(self.effect_by)

    @property
    def endpoint(self) -> Endpoint:
        return replace(super().endpoint, follow_up=self.follow_up)

    @property
    def keeps_missing(self) -> bool:
        is_asked = any(entry.missing_outcomes == PREDICTED for entry in self.estimators)
        return super().keeps_missing or (is_asked and self.trial is not None)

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
    def own_model(self) -> OwnModel | None:
        """The user's function, if one draws the population."""
        model = self.synthetic or self.outcome_model
        return model if isinstance(model, OwnModel) else None

    @property
    def fitted_model(self) -> OutcomeModel:
        return OutcomeModel() if isinstance(self.outcome_model, OwnModel) else self.outcome_model

    @property
    def population_kind(self) -> str:
        if self.own_model:
            return "own"
        default = "calibrated" if self.is_planning else self.kind.populations[0]
        return self.fitted_model.kind or default

    @field_serializer("estimators")
    def _as_written(self, entries: list[BuiltIn | OwnEstimator]) -> list[Any]:
        dumped = [entry.model_dump(exclude_none=True) for entry in entries]
        return [entry["method"] if len(entry) == 1 else entry for entry in dumped]

    @model_validator(mode="before")
    @classmethod
    def _misplaced_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        sections: dict[str, type[Section]] = {"trial": TrialSpec, "randomization": Randomization}
        for section, model in (sections | {"outcome_model": OutcomeModel}).items():
            for key in sorted(given.keys() & model.model_fields.keys() - cls.model_fields.keys()):
                raise KeyedError(key, f"unknown key here. It belongs under `{section}:`.")
        for key in sorted(given.keys() & OwnModel.model_fields.keys()):
            raise KeyedError(
                key, "unknown key here. It belongs in the section that names a function."
            )
        return given

    @field_validator("level")
    @classmethod
    def _not_a_significance_level(cls, level: float) -> float:
        if level < 0.5:
            raise ValueError(f"is the confidence level, such as 0.95 for a 5% test, not {level:g}.")
        return level

    @model_validator(mode="after")
    def _suits_outcome(self) -> "Study":
        kind, model = self.kind, self.fitted_model
        if (self.synthetic or self.own_model) and (reason := kind.say("needs_fitted_trial")):
            raise KeyedError("contrast", reason)
        if model.kind not in (None, *kind.populations):
            raise KeyedError(
                ("outcome_model", "kind"),
                f"{model.kind} is not for {kind.called}. Use {joined(kind.populations, 'or')}.",
            )
        if kind.visits and self.resample == "once":
            raise KeyedError("resample", "once is not for a study in which patients drop out.")
        if kind.visits and model.kind == "observed" and self.dropout is not None:
            raise KeyedError(
                "dropout", "cannot be set: `observed` keeps each patient's real visits."
            )
        if kind.is_reduced and self.resample == "once":
            raise KeyedError("resample", f"for {kind.called}, one sample has no exact true effect.")
        return self

    @model_validator(mode="after")
    def _one_population(self) -> "Study":
        if (self.trial is None) == (self.synthetic is None):
            raise ValueError("a study needs one of `trial` and `synthetic`, and not both.")
        for key in ("terms", "outcome_model", "missing_outcomes", "predict_from", "across_visits"):
            if self.synthetic and key in self.model_fields_set:
                raise KeyedError(key, "is for a `trial`. A synthetic model has only `p`.")
        if self.effect and self.resample == "once":
            raise KeyedError("effect", "cannot be set under `resample: once`: the sample fixes it.")
        return self

    @model_validator(mode="after")
    def _suits_own_model(self) -> "Study":
        if not (model := self.own_model):
            return self
        place = "synthetic" if self.synthetic else "outcome_model"
        if self.kind is not CONTINUOUS:
            raise KeyedError(
                place,
                "a function gives one number for each patient and arm, continuous or binary. "
                "Describe the trial with one such outcome, and without visits.",
            )
        if not self.n:
            raise KeyedError("n", "auto needs a model fitted to a trial. List the sizes instead.")
        for key in ("assurance", "sd", "control_risk", "effect_by", "reestimate"):
            if getattr(self, key):
                raise KeyedError(key, "is for a model fitted to a trial, and not for a function.")
        if self.effect and self.comparison.is_ratio:
            raise KeyedError(
                "effect",
                f"would be added to the function's outcomes, and a {self.contrast} usually "
                "multiplies them. Make the effect one of the function's `args`.",
            )
        if model.truth and (self.effect or self.resample == "once"):
            other = "`effect`" if self.effect else "`resample: once`"
            raise KeyedError((place, "truth"), f"cannot go with {other}, which sets the truth.")
        if self.comparison.is_ratio and min(model.truth, default=1) <= 0:
            raise KeyedError((place, "truth"), f"is a {self.contrast} here, and not its logarithm.")
        return self

    @model_validator(mode="after")
    def _with_primary(self) -> "Study":
        """It joins the estimators if it is not among them."""
        if not self.primary:
            return self
        if not self.is_planning:
            raise KeyedError("primary", "is for a plan, which has an `effect` and `n: auto`.")
        if self.primary not in (names := self.estimator_names):
            if self.primary.partition(":")[0] not in FOR_STUDIES:
                hint = suggestion(self.primary, dict.fromkeys([*names, *FOR_STUDIES]))
                raise KeyedError("primary", f"{self.primary!r} is not known. {hint}")
            try:
                self.estimators.append(estimator_entry(self.primary))
            except InputError as error:
                raise KeyedError("primary", str(error)) from None
        entry = self.estimators[self.estimator_names.index(self.primary)]
        if isinstance(entry, BuiltIn) and Choice.of(entry.choice).method.needs_population:
            raise KeyedError(
                "primary", f"{self.primary} needs a known population. No trial has one."
            )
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
            known_method(self.reference)
        except ValueError:
            hint = suggestion(self.reference, [*names, *METHODS])
            raise KeyedError("reference", f"{self.reference!r} is not known. {hint}") from None

    @model_validator(mode="after")
    def _one_contrast(self) -> "Study":
        for effect in self.effect or ():
            if self.comparison.is_ratio and effect <= 0:
                problem = f"is a {self.contrast} here, and {effect:g} is none. No effect is 1."
                raise KeyedError("effect", problem)
        for index, entry in enumerate(self.estimators):
            if isinstance(entry, OwnEstimator) and entry.contrast != self.contrast:
                logarithm = "logarithm of the " if self.comparison.is_ratio else ""
                raise KeyedError(
                    ("estimators", index),
                    f"{entry.name} gives a {entry.contrast}, and the study's contrast is "
                    f"{self.contrast}. Make it return the {logarithm}{self.contrast} with its "
                    f"standard error, and say so with `contrast: {self.contrast}` in its entry.",
                )
        return self

    @model_validator(mode="after")
    def _covariates_exist(self) -> "Study":
        known = [*self.trial.continuous, *self.trial.categorical] if self.trial else COVARIATES
        for index, entry in enumerate(self.estimators):
            for key in ("terms", "missing_outcomes"):
                if self.synthetic and getattr(entry, key) is not None:
                    raise KeyedError(("estimators", index, key), "is for a `trial`.")
            for name in entry.covariates or ():
                # A function's covariates are known only once it has been called.
                is_drawn = isinstance(self.synthetic, OwnModel)
                if not is_drawn and label_key(name) not in map(label_key, known):
                    where = "under `continuous` or `categorical`" if self.trial else "in the model"
                    problem = f"{name!r} is not {where}. {suggestion(name, known)}"
                    raise KeyedError(("estimators", index, "covariates"), problem)
        return self

    @model_validator(mode="after")
    def _can_be_reestimated(self) -> "Study":
        if not self.reestimate:
            return self
        if not (self.trial and self.is_planning):
            problem = "is for a plan: a `trial`, an `effect`, and `n: auto` or several sizes."
        elif reason := self.kind.say("plan.no_reestimation"):
            problem = reason
        elif self.population_kind == "observed":
            problem = "may need more patients than `observed` has. Use `calibrated`."
        elif self.p is not None:
            problem = "cannot go with `p`, since a real trial has no columns of noise."
        else:
            return self
        raise KeyedError("reestimate", problem)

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
        for key in ("assurance", "sd", "control_risk", "effect_by"):
            if getattr(self, key) and not (self.effect and self.trial):
                raise KeyedError(key, "is for a study with a `trial` and an `effect`.")
        if self.fitted_model.kind == "observed":
            for key in sorted(self.outcome_model.model_fields_set - {"kind"}):
                raise KeyedError(("outcome_model", key), "is for a model, and `observed` has none.")
        return self
