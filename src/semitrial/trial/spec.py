"""What a user says about a trial file: in a study's `trial` section, or as `analyze` options."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from semitrial.base.labels import label_key
from semitrial.base.schema import Section, Several, one_of

Name = Annotated[str, Field(min_length=1)]
MISSING_POLICIES = ("impute", "drop", "error")


def _as_groups(value: Any) -> Any:
    is_one_group = isinstance(value, list) and all(isinstance(item, str) for item in value)
    return [value] if is_one_group else value


class Treatment(Section):
    column: Name
    treated: Name
    control: Name | None = None

    @model_validator(mode="after")
    def _two_arms(self) -> "Treatment":
        if self.control is not None and label_key(self.treated) == label_key(self.control):
            raise ValueError(f"treated and control are both {self.treated!r}.")
        return self


class TrialSpec(Section):
    file: Name
    outcome: Name
    treatment: Treatment
    event: Name | None = None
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

    @property
    def columns(self) -> list[str]:
        roles = [*self.strata, *self.continuous, *self.categorical]
        return [self.outcome, self.treatment.column, *roles]
