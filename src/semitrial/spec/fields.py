"""What the typed models of a study share."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from semitrial.errors import KeyedError, suggestion

T = TypeVar("T")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        # Before the fields, so that a misspelt key is not reported as a missing one.
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise KeyedError(key, f"unknown key. {suggestion(key, cls.model_fields)}")
            return {key: value for key, value in given.items() if value is not None}
        return given


def as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list) else [value]


def distinct(values: list[T]) -> list[T]:
    for index, value in enumerate(values):
        if value in values[:index]:
            shown = repr(value) if isinstance(value, str | float | int) else f"entry {index + 1}"
            raise ValueError(f"{shown} is listed twice.")
    return values


def one_of(choices: Sequence[str]) -> Callable[[str], str]:
    def check(value: str) -> str:
        if value not in choices:
            raise ValueError(f"{value!r} is not known. {suggestion(value, choices)}")
        return value

    return check


def _whole(value: Any) -> Any:
    is_power = isinstance(value, str) and re.fullmatch(r"\d{1,9}[eE]\+?\d", value)
    return int(float(value)) if is_power else value


Whole = Annotated[int, BeforeValidator(_whole)]
# One value, or a list without repeats.
Several = Annotated[list[T], BeforeValidator(as_list), AfterValidator(distinct)]
