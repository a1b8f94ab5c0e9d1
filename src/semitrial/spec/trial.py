"""What a user says about a trial file: in a study's `trial` section, or as `analyze` options."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    field_serializer,
    model_validator,
)

from semitrial.base import limits
from semitrial.base.labels import label_key
from semitrial.errors import InputError, KeyedError
from semitrial.spec.fields import Section, Several, as_list, one_of

Name = Annotated[str, Field(min_length=1)]
MISSING_POLICIES = ("impute", "drop", "error")


def _as_groups(value: Any) -> Any:
    is_one_group = isinstance(value, list) and all(isinstance(item, str) for item in value)
    return [value] if is_one_group else value


def _as_values(value: Any) -> Any:
    if not as_list(value):
        raise ValueError('needs a value. For the rows with an empty cell, write "".')
    return as_list(value)


class Treatment(Section):
    column: Name
    treated: Annotated[Several[Name], Field(min_length=1)]
    control: Name | None = None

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


class TrialSpec(Section):
    file: Name
    outcome: Name
    treatment: Treatment
    event: Name | None = None
    status: Name | None = None
    where: dict[Name, Annotated[list[str], BeforeValidator(_as_values)]] = Field(
        default_factory=dict
    )
    id: Several[Name] = Field(default_factory=list)
    join: Name | None = None
    join_sheet: Name | None = None
    distinct_rows: bool = False
    strata: Several[Name] = Field(default_factory=list)
    continuous: Several[Name] = Field(default_factory=list)
    categorical: Several[Name] = Field(default_factory=list)
    merge: dict[Name, Annotated[list[list[Name]], BeforeValidator(_as_groups)]] = Field(
        default_factory=dict
    )
    missing: Annotated[str, AfterValidator(one_of(MISSING_POLICIES))] = "impute"
    missing_codes: Several[Name] = Field(default_factory=list)
    not_missing: Several[Name] = Field(default_factory=list)
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="after")
    def _joinable(self) -> "TrialSpec":
        if self.join and not self.id:
            raise KeyedError("join", "needs `id`, the column that names the patient in both files.")
        if self.join_sheet and not self.join:
            raise KeyedError("join_sheet", "needs `join`, the file that has this sheet.")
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

    @property
    def outcomes(self) -> list[str]:
        """The outcome's columns."""
        return [*filter(None, [self.outcome, self.status])]

    @property
    def analysed(self) -> list[str]:
        roles = [*self.strata, *self.continuous, *self.categorical]
        return [*self.outcomes, self.treatment.column, *roles]

    @property
    def columns(self) -> list[str]:
        return [*self.analysed, *self.id, *self.where]

    @property
    def paths(self) -> list[Path]:
        """The files that are read: the trial file, then any joined file."""
        return [Path(name) for name in (self.file, self.join) if name]

    def located(self, folder: Path) -> "TrialSpec":
        """With paths that were relative to this folder, as a study's are to its own."""
        paths = (str(folder / path.expanduser()) for path in self.paths)
        return self.model_copy(update=dict(zip(("file", "join"), paths, strict=False)))

    def place_of(self, column: str) -> list[str | int]:
        """The key that names a column."""
        if column in self.where:
            return ["where", column]
        for key in ("strata", "continuous", "categorical", "id"):
            if column in getattr(self, key):
                return [key, getattr(self, key).index(column)]
        if column == self.treatment.column:
            return ["treatment", "column"]
        return [{self.status: "status", self.outcome: "outcome"}.get(column, "merge")]


KEYS = [*TrialSpec.model_fields, *Treatment.model_fields]


def make_spec(given: Mapping[str, Any]) -> TrialSpec:
    """From options or arguments. A message begins with the key at fault, in backticks."""
    try:
        return TrialSpec.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        place = [*first["loc"], *getattr(first.get("ctx", {}).get("error"), "place", ())]
        keys = [key for key in place if key in KEYS and key != "column"]
        key = keys[-1 if keys[0] == "treatment" else 0]
        is_empty = first["type"] in ("missing", "too_short", "string_too_short")
        problem = "a value is empty." if is_empty else f"{first['msg']}."
        raise InputError(f"`{key}`: {first.get('ctx', {}).get('error', problem)}") from None
