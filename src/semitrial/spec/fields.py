"""What the typed models share: their base class, their field types, and `option`."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo

from semitrial.errors import InputError, KeyedError, suggestion

T = TypeVar("T")
Model = TypeVar("Model", bound="Section")

_EMPTY = ("missing", "too_short", "string_too_short")
_EXPECTED = {
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "a whole number"),
    **dict.fromkeys(("float_parsing", "float_type"), "a number"),
    **dict.fromkeys(("dict_type", "model_type"), "a section of keys"),
    "finite_number": "a finite number",
    "string_type": "one name",
    "list_type": "a list",
}


class Section(BaseModel):
    # Validators are built on first use, so that a command pays only for the models that it needs.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    heading: ClassVar[str] = "options"  # in --help, over the fields that this class declares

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


@dataclass(frozen=True)
class Option:
    """What a field needs, beside its type, to be a flag, a keyword and a line of the starter."""

    help: str  # CHOICES in it becomes the list of them, and `key` a flag in --help
    metavar: str | None = None
    example: str | None = None  # for the starter, where neither metavar nor default would do
    default_text: str | None = None  # the default in words, where it depends on other options
    name: str | None = None  # of the flag and keyword, where that is not the study's key
    repeated: bool = False  # the flag takes one word, and is repeated to make a list
    at_once: bool = False  # a second list replaces the first, and does not extend it
    ignores_repeats: bool = False  # a value that is typed twice counts once
    always_written: bool = False  # to a new study, even if it was not given
    beside_study: bool = False  # it changes no estimate, so `analyze STUDY.yaml` takes it


def option(default: Any, *texts: Any, **traits: Any) -> Any:
    """A field that is an option. Its default is `...` if it has none, and the rest is `Option`'s.

    The field's type says how the flag is typed: a bool is a switch, a list takes several words,
    and a dict takes COLUMN=VALUE.
    """
    field = Field(default)
    field.metadata.append(Option(*texts, **traits))
    return field


@dataclass(frozen=True, eq=False)
class OneOf:
    """In an annotation, the names that a text may take."""

    choices: Collection[str]

    def check(self, value: str) -> str:
        if value not in self.choices:
            raise ValueError(f"{value!r} is not known. {suggestion(value, self.choices)}")
        return value

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return AfterValidator(self.check).__get_pydantic_core_schema__(source, handler)


def as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list) else [value]


def distinct(values: list[T]) -> list[T]:
    for index, value in enumerate(values):
        if value in values[:index]:
            shown = repr(value) if isinstance(value, str | float | int) else f"entry {index + 1}"
            raise ValueError(f"{shown} is listed twice.")
    return values


def _whole(value: Any) -> Any:
    is_power = isinstance(value, str) and re.fullmatch(r"\d{1,9}[eE]\+?\d", value)
    return int(float(value)) if is_power else value


Filled = Field(min_length=1)
Name = Annotated[str, Filled]
Whole = Annotated[int, BeforeValidator(_whole)]  # 1e5 is one too
Listed = Annotated[list[T], BeforeValidator(as_list)]  # one value, or a list
Several = Annotated[Listed[T], AfterValidator(distinct)]


@dataclass(frozen=True)
class Setting:
    """A field that is an option, as the commands and `semitrial.analyze` see it."""

    place: tuple[str, ...]  # its keys in a study
    heading: str
    field: FieldInfo
    option: Option

    @property
    def default(self) -> Any:
        return None if self.field.is_required() or self.option.default_text else self.field.default

    @property
    def containers(self) -> list[type]:
        """The lists and dicts in its type, the outermost first."""
        origins: Iterator[Any] = map(get_origin, _parts(self.field.annotation))
        return [origin for origin in origins if origin is list or origin is dict]

    @property
    def choices(self) -> list[str]:
        parts = [*self.field.metadata, *_parts(self.field.annotation)]
        return [choice for part in parts if isinstance(part, OneOf) for choice in part.choices]

    @property
    def description(self) -> str:
        return self.option.help.replace("CHOICES", ", ".join(self.choices))


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


@cache
def settings_of(model: type[Section], place: tuple[str, ...] = ()) -> dict[str, Setting]:
    """The options of a model and of its sections, by the name of their flag and keyword."""
    settings = {}
    for key, field in model.model_fields.items():
        if declared := next((item for item in field.metadata if isinstance(item, Option)), None):
            bases = (base for base in reversed(model.__mro__) if issubclass(base, Section))
            heading = next(base.heading for base in bases if key in base.model_fields)
            settings[declared.name or key] = Setting((*place, key), heading, field, declared)
        for part in _parts(field.annotation):
            if isinstance(part, type) and issubclass(part, Section):
                settings |= settings_of(part, (*place, key))
    return settings


def from_options(model: type[Model], given: Mapping[str, Any]) -> Model:
    """The model from flags or keywords, which are not nested as a study's keys are."""
    data: dict[str, Any] = {}
    for name, value in given.items():
        setting, section = settings_of(model)[name], data
        for key in setting.place[:-1]:
            section = section.setdefault(key, {})
        if setting.option.ignores_repeats and isinstance(value, list):
            value = [item for index, item in enumerate(value) if item not in value[:index]]
        section[setting.place[-1]] = value
    return validated(model, data)


def validated(model: type[Model], data: Mapping[str, Any]) -> Model:
    """A refusal begins with the option at fault, in backticks."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        place, problem = explain(error, empty="a value is empty.")
    settings = settings_of(model).items()
    names = [name for name, each in settings if tuple(place[: len(each.place)]) == each.place]
    names = names or [str(key) for key in place[-1:]]
    raise InputError(f"`{names[0]}`: {problem}" if names else problem)


def explain(error: ValidationError, empty: str = "needs a value.") -> tuple[list[str | int], str]:
    """The place of the first fault, and what is wrong there."""
    fault = error.errors()[0]
    place, kind, given = list(fault["loc"]), fault["type"], fault["input"]
    if cause := fault.get("ctx", {}).get("error"):
        return place + getattr(cause, "place", []), str(cause)
    if kind in _EMPTY:
        return place, empty
    shown = {"list": "a list", "dict": "a section"}.get(type(given).__name__, repr(given))
    if kind in _EXPECTED:
        return place, f"must be {_EXPECTED[kind]}, not {shown}."
    return place, f"{fault['msg'].replace('Input should', 'must')}, not {shown}."
