"""What a user says about a trial file: in a study's `trial` section, or as options."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, field_serializer, model_validator

from semitrial.base import limits
from semitrial.base.labels import label_key
from semitrial.errors import KeyedError
from semitrial.outcomes import KINDS, NAMED_KINDS, declared_kind
from semitrial.spec.fields import (
    Filled,
    Listed,
    Name,
    OneOf,
    Section,
    Several,
    as_list,
    distinct,
    option,
    validated,
)


def _as_groups(value: Any) -> Any:
    is_one_group = isinstance(value, list) and all(isinstance(item, str) for item in value)
    return [value] if is_one_group else value


def _as_values(value: Any) -> Any:
    if not as_list(value):
        raise ValueError('needs a value. For the rows with an empty cell, write "".')
    return as_list(value)


def _one_or_several(value: Any) -> Any:
    """One value stays text, as it is in the settings of released results."""
    values = as_list(value)
    if not values or not all(isinstance(item, str) and item for item in values):
        raise ValueError("needs one value, or a list of values. None may be empty.")
    return distinct(values) if values[1:] else values[0]


Names = Several[Name]
LevelGroups = Annotated[list[list[Name]], BeforeValidator(_as_groups)]
Values = Annotated[list[str], BeforeValidator(_as_values)]
Events = Annotated[str | list[str], BeforeValidator(_one_or_several)]


class Treatment(Section):
    heading = "columns"

    column: Name = option(..., "the column of arms", "COLUMN", name="treatment")
    treated: Annotated[Names, Filled] = option(
        ...,
        "the treated arm; for several, one at a time",
        "LABEL",
        repeated=True,
        ignores_repeats=True,
    )
    control: Name | None = option(None, "the control; needed with more than two arms", "LABEL")

    @property
    def labels(self) -> list[str]:
        """The arms that are named, the control first."""
        return [*filter(None, [self.control]), *self.treated]

    @field_serializer("treated")
    def _one_as_text(self, treated: list[str]) -> str | list[str]:
        return treated if treated[1:] else treated[0]

    @model_validator(mode="after")
    def _distinct_arms(self) -> "Treatment":
        limits.at_most(len(self.treated) + 1, limits.ARMS, "arms")
        if self.control is None and self.treated[1:]:
            raise ValueError("with several treated arms, name the `control`.")
        for label in self.treated:
            if label_key(label) == label_key(self.control or ""):
                raise ValueError(f"treated and control are both {label!r}.")
        return self


class _Columns(Section):
    heading = "columns"

    file: Name = option(..., "CSV, TSV, Excel, Parquet, SAS, Stata, SPSS or R data", "FILE")
    outcome: Name = option(..., "numbers, labels with `event`, or times with `status`", "COLUMN")
    outcome_kind: Annotated[str, OneOf(NAMED_KINDS)] | None = option(
        None, "what the outcome is, which is never guessed: CHOICES", "KIND"
    )
    exposure: Name | None = option(None, "the time over which each count was made", "COLUMN")
    order: Listed[Name] = option(
        [], "the labels of an ordinal outcome, from the worst to the best", "LEVEL", at_once=True
    )
    status: Name | None = option(None, "whether each time is of an event, or is censored", "COLUMN")
    event: Events | None = option(
        None,
        "the value of the outcome or `status` that is an event",
        "LABEL",
        repeated=True,
        ignores_repeats=True,
    )
    treatment: Treatment
    strata: Names = option(
        [], "what randomization was stratified on", "COLUMN", always_written=True
    )
    continuous: Names = option([], "baseline numeric covariates", "COLUMN", always_written=True)
    categorical: Names = option(
        [], "baseline categorical covariates", "COLUMN", always_written=True
    )
    merge: dict[Name, LevelGroups] = option(
        {}, "make one level of these levels of a stratum or category", example="COLUMN: [A, B]"
    )


class _Rows(Section):
    heading = "one row for each patient"

    where: dict[Name, Values] = option(
        {}, "keep the rows that have one of these values in each column"
    )
    id: Names = option([], "the patient's identifier", "COLUMN", repeated=True)
    join: Name | None = option(None, "a subject-level file, such as ADSL, to match by `id`", "FILE")
    join_sheet: Name | None = option(None, "as `sheet`, for the joined file", "NAME")
    distinct_rows: bool = option(False, "each row is a patient, even if it looks like a repeat")


class _Visits(Section):
    heading = "outcomes at several visits"

    visit: Name | None = option(None, "in a long file, the column of visits; needs `id`", "COLUMN")
    at: Name | None = option(None, "the visit at which the arms are compared", "VALUE")
    visits: Names = option(
        [], "the visits to use, in their order", "VALUE", default_text="all up to `at`"
    )
    earlier: Names = option([], "in a wide file, the visits before `outcome`, in order", "COLUMN")


class _Reading(Section):
    heading = "reading the file"

    missing: Annotated[str, OneOf(("impute", "drop", "error"))] = option(
        "impute", "for a missing covariate: impute, drop (the patient) or error"
    )
    missing_codes: Names = option([], "more values that mean missing, such as -99", "VALUE")
    not_missing: Names = option([], "real labels that look missing, such as NA", "LABEL")
    blank: dict[Name, Name] = option({}, "what a blank stands for, as N in a flag of Y or blank")
    sheet: Name | None = option(None, "a workbook's sheet, or an R or .xpt file's data set", "NAME")
    encoding: Name | None = option(None, "the file's code page, such as cp1250", "NAME")
    decimal: Annotated[str, OneOf((".", ","))] | None = option(
        None, "the decimal mark: . or ,", "MARK"
    )


class TrialSpec(_Reading, _Visits, _Rows, _Columns):
    @model_validator(mode="after")
    def _joinable(self) -> "TrialSpec":
        if self.join and not self.id:
            raise KeyedError("join", "needs `id`, the column that names the patient in both files.")
        if self.join_sheet and not self.join:
            raise KeyedError("join_sheet", "needs `join`, the file that has this sheet.")
        return self

    @model_validator(mode="after")
    def _one_kind(self) -> "TrialSpec":
        kind = declared_kind(dict(self))
        for other in KINDS.values():
            for key in () if other is kind else (*other.column_options, *other.other_options):
                if getattr(self, key) and kind.declared_by:
                    raise KeyedError(key, f"is for {other.called}, not {kind.called}.")
                if getattr(self, key):
                    raise KeyedError(key, f"needs `outcome_kind` {other.name}.")
        if self.event and not kind.takes_event:
            raise KeyedError(
                "event",
                f"would make the outcome binary, so it cannot go with `outcome_kind` {kind.name}.",
            )
        return self

    @model_validator(mode="after")
    def _event_is_named(self) -> "TrialSpec":
        if self.status and self.event is None:
            raise KeyedError(
                "status",
                "needs `event`, the value that means an event. It is never guessed: in ADaM's "
                "CNSR it is 0, and in many other files 1.",
            )
        return self

    @model_validator(mode="after")
    def _visits_are_consistent(self) -> "TrialSpec":
        for key in ("at", "visits"):
            if getattr(self, key) and not self.visit:
                raise KeyedError(key, "needs `visit`, the column of visits in a long file.")
        key = "visit" if self.visit else "earlier"
        if self.has_visits and (kind := declared_kind(dict(self))).declared_by:
            raise KeyedError(key, f"cannot go with `{kind.declared_by}`. {kind.say('leaving')}")
        if max(len(self.visits), len(self.earlier) + 1) > limits.VISITS:
            raise KeyedError(
                "visits" if self.visits else "earlier",
                f"names too many visits. The limit is {limits.VISITS}, with the last.",
            )
        if self.visit:
            self._check_long(label_key(self.visit))
        return self

    def _check_long(self, column: str) -> None:
        if self.earlier:
            raise KeyedError("earlier", "is for a wide file, and `visit` for a long one. Give one.")
        if not self.id:
            raise KeyedError("visit", "needs `id`, the column that names the patient.")
        if self.at is None:
            raise KeyedError("visit", "needs `at`, the visit at which the arms are compared.")
        if column in map(label_key, self.where):
            raise KeyedError(
                "visit",
                f"cannot go with a filter on {self.visit!r} in `where`. Choose the visits with "
                "`at` and `visits`.",
            )
        if column in map(label_key, [*self.analysed, *self.id]):
            raise KeyedError("visit", f"names {self.visit!r}, which has another role too.")

    @property
    def has_visits(self) -> bool:
        return bool(self.visit or self.earlier)

    @property
    def adjusts_for_baseline(self) -> bool:
        """In a long file, the outcome's column as a covariate is its baseline value."""
        covariates = map(label_key, [*self.continuous, *self.categorical])
        return bool(self.visit) and label_key(self.outcome) in covariates

    @property
    def events(self) -> list[str]:
        """The values that are the event."""
        return [*as_list(self.event)]

    @property
    def further_columns(self) -> dict[str, str]:
        """Those that the kind of outcome has beside `outcome`, such as a status, by option."""
        keys = (key for kind in KINDS.values() for key in kind.column_options)
        return {key: column for key in keys if (column := getattr(self, key))}

    @property
    def outcomes(self) -> list[str]:
        """The outcome's columns: any earlier visits, the outcome, and any further ones."""
        return [*self.earlier, self.outcome, *self.further_columns.values()]

    @property
    def analysed(self) -> list[str]:
        roles = [*self.strata, *self.continuous, *self.categorical]
        return [*self.outcomes, self.treatment.column, *roles]

    @property
    def columns(self) -> list[str]:
        return [*self.analysed, *self.id, *filter(None, [self.visit]), *self.where]

    @property
    def paths(self) -> list[Path]:
        """The files that are read: the trial file, then any joined file."""
        return [Path(name) for name in (self.file, self.join) if name]

    def has_blank(self, column: str) -> bool:
        """Whether an empty cell of this column stands for a value."""
        return label_key(column) in map(label_key, self.blank)

    def located(self, folder: Path) -> "TrialSpec":
        """With paths that were relative to this folder, as a study's are to its own."""
        paths = (str(folder / path.expanduser()) for path in self.paths)
        return self.model_copy(update=dict(zip(("file", "join"), paths, strict=False)))

    def place_of(self, column: str) -> list[str | int]:
        """The key that names a column."""
        if column in self.where:
            return ["where", column]
        for key in ("strata", "continuous", "categorical", "id", "earlier"):
            if column in getattr(self, key):
                return [key, getattr(self, key).index(column)]
        if column == self.treatment.column:
            return ["treatment", "column"]
        other = "blank" if column in self.blank else "merge"
        named = self.further_columns | {"outcome": self.outcome, "visit": self.visit}
        keys = {name: key for key, name in named.items()}
        return [keys.get(column, other)]


def make_spec(given: Mapping[str, Any]) -> TrialSpec:
    """From keys that are nested as in a study."""
    return validated(TrialSpec, given)
