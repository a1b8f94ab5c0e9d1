"""The options for the patients who lack an outcome, checked against the trial's columns."""

from typing import Annotated, Self

from pydantic import model_validator

from semitrial.analysis.dropout import COMPLETE_CASES, PREDICTED
from semitrial.base.labels import label_key
from semitrial.errors import KeyedError, suggestion
from semitrial.estimators.spec import BaselineColumns, VisitModels
from semitrial.spec.fields import Name, OneOf, Section, Several, option
from semitrial.spec.trial import TrialSpec

MissingOutcomes = Annotated[str, OneOf((PREDICTED, COMPLETE_CASES))]


class DropoutOptions(Section):
    heading = "missing outcomes"

    trial: TrialSpec | None = None
    missing_outcomes: MissingOutcomes | None = option(
        None,
        "for the patients who lack one: CHOICES",
        "HOW",
        default_text="predicted with visits, and otherwise complete_cases",
    )
    predict_from: Several[Name] = option(
        [],
        "the strata and covariates that predict them, with the earlier visits",
        "COLUMN",
        default_text="each method's own",
    )
    across_visits: Several[Name] = option(
        [], "strata and covariates with one coefficient for all visits of mmrm", "COLUMN"
    )

    @property
    def keeps_missing(self) -> bool:
        """Whether the patients who lack an outcome stay in the trial."""
        return bool(self.trial and (self.trial.has_visits or self.missing_outcomes == PREDICTED))

    @property
    def on_complete_cases(self) -> bool:
        """Whether an estimator leaves those patients out again, unless it says otherwise."""
        default = PREDICTED if self.trial and self.trial.has_visits else COMPLETE_CASES
        return self.keeps_missing and (self.missing_outcomes or default) == COMPLETE_CASES

    @property
    def visit_models(self) -> VisitModels:
        """It refuses a column that is no stratum or covariate."""
        across = self._baseline_columns("across_visits")
        if self.trial and 0 < len(across.strata) < len(self.trial.strata):
            raise KeyedError(
                "across_visits",
                "takes all the stratification variables or none, since they are crossed.",
            )
        return VisitModels(
            self._baseline_columns("predict_from") if self.predict_from else None, across
        )

    def _baseline_columns(self, key: str) -> BaselineColumns:
        if not (names := getattr(self, key)):
            return BaselineColumns()
        if not (self.trial and self.keeps_missing):
            raise KeyedError(
                key,
                "is for a trial with visits or predicted outcomes. Give `visit` or `earlier`, or "
                "set `missing_outcomes` to predicted.",
            )
        covariates = [*self.trial.continuous, *self.trial.categorical]
        known, keys = [*self.trial.strata, *covariates], set(map(label_key, names))
        for name in names:
            if label_key(name) not in map(label_key, known):
                raise KeyedError(
                    key,
                    f"{name!r} is not under `strata`, `continuous` or `categorical`. "
                    + suggestion(name, known),
                )
        return BaselineColumns(
            tuple(j for j, name in enumerate(self.trial.strata) if label_key(name) in keys),
            tuple(name for name in covariates if label_key(name) in keys),
        )

    @model_validator(mode="after")
    def _columns_exist(self) -> Self:
        _ = self.trial and self.visit_models
        return self
