"""Every sentence of the notes, warnings and reports, as Jinja templates in TOML files.

`say("cautions.leverage", stratum="A")` fills the template `leverage` in cautions.toml. A kind of
outcome keeps its templates in its own folder, so `binary.mean` is in outcomes/binary/words.toml.
No stage that computes numbers depends on these files, so rewording one reruns only the report.
One template can `{% include "topic.name" %}` another, which then sees the same values.
"""

import re
import tomllib
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from semitrial.errors import counted, joined, listing

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Message:
    """Something to tell the user, as a value. `str` puts it into words.

    Stages store messages and not their text, so the values must be plain JSON data.
    """

    name: str
    values: dict[str, Any] = field(default_factory=dict, hash=False)
    is_warning: bool = False  # the result may be wrong, where a note only says what was done

    def __str__(self) -> str:
        return say(self.name, **self.values)


Note: TypeAlias = Message | str  # formats 1 and 2 stored the text itself


def message(name: str, /, **values: Any) -> Message:
    return Message(name, values)


def warning(name: str, /, **values: Any) -> Message:
    return Message(name, values, is_warning=True)


def is_warning(note: Note) -> bool:
    return isinstance(note, Message) and note.is_warning


def say(name: str, /, **values: Any) -> str:
    """The filled template as one line. Its line breaks and runs of spaces become single spaces."""
    text = _source(name)
    if text is None:
        raise LookupError(f"There is no template {name!r}.")
    if "{" in text:
        text = _environment().get_template(name).render(values)
    return re.sub(" +", " ", text).strip()


def say_if_any(name: str, /, **values: Any) -> str:
    """For a template that only some methods or kinds of outcome have."""
    return "" if _source(name) is None else say(name, **values)


def significant(value: float, digits: int) -> str:
    """Rounded to significant digits, and never with an exponent."""
    return format(Decimal(f"{value:.{digits}g}"), "f")


@cache
def _source(name: str) -> str | None:
    topic, *keys = name.split(".")
    entry: Any = _topic(topic)
    for key in keys:
        entry = entry.get(key) if isinstance(entry, dict) else None
    return " ".join(entry.split()) if isinstance(entry, str) else None


@cache
def _topic(topic: str) -> dict[str, Any]:
    path = _FOLDER / f"{topic}.toml"
    if not path.is_file():
        path = _FOLDER.parent / "outcomes" / topic / "words.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


@cache
def _environment() -> Any:
    import jinja2  # here, since the jobs that only store messages should not wait for it

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source), undefined=jinja2.StrictUndefined
    )
    environment.globals |= {"say": say, "say_if_any": say_if_any}
    environment.filters |= {"counted": counted, "joined": joined, "listing": listing}
    environment.filters |= {"fmt": format, "significant": significant, "repr": repr}
    return environment
