"""Make a command's flags from the fields in spec/, and name them in its messages."""

import argparse
import json
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from semitrial.base.quoting import printable, shell_word
from semitrial.errors import InputError
from semitrial.spec.fields import Section, Setting, as_list, settings_of
from semitrial.study import StudyError
from semitrial.words import Note, is_warning

_KEY = re.compile(r"`(\w+)`")
_BY_COLUMN = re.compile(r"`(where|blank): (\{[^`]*\})`")
_GROUPS_BY_COLUMN = [dict, list, list]


def add_flags(
    parser: argparse.ArgumentParser, model: type[Section], required: Collection[str] = ()
) -> dict[str, Any]:
    """Returns the groups of --help by their headings, for a command's further flags."""
    settings = settings_of(model)
    parser.set_defaults(settings=settings)
    headings = dict.fromkeys(setting.heading for setting in settings.values())
    groups = {heading: parser.add_argument_group(heading) for heading in headings}
    for name, setting in settings.items():
        syntax = _syntax(setting)
        syntax.update(help=_help(setting, settings), default=argparse.SUPPRESS)
        if name == "file":
            parser.add_argument(name, **syntax)
        else:
            groups[setting.heading].add_argument(flag(name), required=name in required, **syntax)
    return groups


def _syntax(setting: Setting) -> dict[str, Any]:
    option, containers = setting.option, setting.containers
    if setting.field.annotation is bool:
        return {"action": "store_true"}
    if containers == _GROUPS_BY_COLUMN:
        return {"action": "append", "nargs": "+", "metavar": ("COLUMN LEVEL LEVEL", "LEVEL")}
    if dict in containers:
        return {"action": "append", "metavar": "COLUMN=VALUE"}
    syntax: dict[str, Any] = {"metavar": option.metavar, "choices": setting.choices or None}
    if option.repeated:
        return syntax | {"action": "append"}
    if containers:
        syntax["nargs"] = "*" if setting.default == [] else "+"
        syntax["action"] = None if option.at_once else "extend"
    return syntax


def _help(setting: Setting, names: Collection[str]) -> str:
    text = as_flags(setting.description, names)
    if setting.option.repeated or dict in setting.containers:
        text += "; may be repeated"
    if default := setting.option.default_text or setting.default:
        text += f" (default: {' '.join(map(str, as_list(default)))})"
    return text.replace("%", "%%")


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that were typed, with their values as a study would give them."""
    values = {name: value for name, value in vars(arguments).items() if name in arguments.settings}
    for name, value in values.items():
        containers = arguments.settings[name].containers
        if dict in containers:
            values[name] = (_groups if containers == _GROUPS_BY_COLUMN else _pairs)(name, value)
    return values


def _groups(name: str, typed: list[list[str]]) -> dict[str, Any]:
    groups: dict[str, list[list[str]]] = {}
    for column, *levels in typed:
        if len(levels) < 2:
            raise InputError(f"{flag(name)} takes a column, then two or more of its levels.")
        groups.setdefault(column, []).append(levels)
    return groups


def _pairs(name: str, typed: list[str]) -> dict[str, Any]:
    pairs: dict[str, list[str]] = {}
    for pair in typed:
        column, equals, value = pair.partition("=")
        if not equals or not column.strip() or column.rstrip()[-1] in "!<>":
            raise InputError(f"{flag(name)} takes COLUMN=VALUE, not {pair!r}.")
        pairs.setdefault(column.strip(), []).append(value.strip())
    return {column: values if values[1:] else values[0] for column, values in pairs.items()}


def flag(name: str) -> str:
    return "FILE" if name == "file" else "--" + name.replace("_", "-")


def _column_flags(match: re.Match[str]) -> str:
    try:
        by_column = json.loads(match[2]).items()
    except ValueError:  # a user's label that only looks like a setting
        return match[0]
    pairs = (f"{column}={value}" for column, values in by_column for value in as_list(values))
    return " ".join(f"{flag(match[1])} {shell_word(pair)}" for pair in pairs)


def as_flags(message: str, names: Collection[str]) -> str:
    """Messages name an option as a study key in backticks. Those among `names` become flags."""
    message = _KEY.sub(lambda key: flag(key[1]) if key[1] in names else key[0], message)
    return printable(_BY_COLUMN.sub(_column_flags, message) if "where" in names else message)


@contextmanager
def errors_as_flags(names: Collection[str]) -> Iterator[None]:
    try:
        yield
    except StudyError:  # it is about a line of a study, where the keys are what the user typed
        raise
    except InputError as error:
        raise InputError(as_flags(str(error), names)) from error


def tell(notes: Iterable[Note], names: Collection[str]) -> None:
    for note in notes:
        kind = "Warning" if is_warning(note) else "Note"
        print(f"{kind}: {as_flags(str(note), names)}", file=sys.stderr)
