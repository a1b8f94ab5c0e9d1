"""A study's YAML as plain data, with the line of each key.

Every scalar stays text until the model says what it is. YAML's own rules would turn the arm
labels `No` and `01` into False and 1.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from semitrial.base import limits
from semitrial.errors import InputError
from semitrial.study import StudyError

Place = tuple[str | int, ...]
_MOST_VALUES = 100_000  # aliases can make a small file expand without end
_DEEPEST = 10


class Document:
    def __init__(self, path: Path):
        self.path = path
        self._lines: dict[Place, int] = {}
        limits.at_most(path.stat().st_size, limits.STUDY_BYTES, f"bytes in the study {path}")
        try:
            root = yaml.compose(_decode(path), yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            line = f", line {mark.line + 1}" if mark else ""
            start = error.context_mark
            within = f" ({error.context}, from line {start.line + 1})" if start else ""
            hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
            raise InputError(f"{path}{line} is not YAML: {error.problem}{within}.{hint}") from None
        except (yaml.YAMLError, RecursionError):
            raise InputError(f"{path} is not a YAML text file.") from None
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path} is not a study: it needs keys such as `n:` and `trial:`.")
        self.data: dict[str, Any] = self._plain(root, ())

    def error(self, place: Sequence[str | int], problem: str) -> InputError:
        """The problem, after the nearest line and key."""
        known: Place = ()
        # Skip the steps that the file does not have, such as the index of a value given alone.
        for step in place:
            known += (step,) if (*known, step) in self._lines else ()
        last = place[-1:] if place and isinstance(place[-1], str) else ()
        keys = [step for step in known if isinstance(step, str)]
        key = ".".join(map(str, keys + [step for step in last if step not in keys[-1:]]))
        line = f", line {self._lines[known]}" if known else ""
        return StudyError(f"{self.path}{line}", key, problem)

    def _plain(self, node: yaml.Node, place: Place) -> Any:
        if len(self._lines) > _MOST_VALUES or len(place) > _DEEPEST:
            raise InputError(f"{self.path} is too large or too deeply nested to be a study.")
        if isinstance(node, yaml.ScalarNode):
            is_entry = isinstance(place[-1], int)
            is_empty = node.style is None and node.value in ("", "~", "null") and not is_entry
            if "args" in place[1:-1] and not is_empty:
                return _typed(node.value) if node.style is None else node.value
            return None if is_empty else node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            return [self._child(item, item, (*place, i)) for i, item in enumerate(node.value)]
        mapping = {}
        for key, value in node.value:
            name = str(key.value).strip() if isinstance(key, yaml.ScalarNode) else "?"
            if name in mapping:
                raise self.error((*place, name), f"given again on line {key.start_mark.line + 1}.")
            mapping[name] = self._child(key, value, (*place, name))
        return mapping

    def _child(self, start: yaml.Node, node: yaml.Node, place: Place) -> Any:
        self._lines[place] = start.start_mark.line + 1
        return self._plain(node, place)


def _typed(text: str) -> object:
    """An unquoted value under `args`. No model says what a user's function takes."""
    if re.fullmatch(r"[-+]?(0|[1-9][0-9]{0,17})", text):
        return int(text)
    is_decimal = re.fullmatch(r"[-+]?([0-9]+\.[0-9]*|\.?[0-9]+)([eE][-+]?[0-9]{1,2})?", text)
    if is_decimal and not text.lstrip("-+").isdigit():
        return float(text)
    return {"true": True, "false": False, "null": None, "~": None}.get(text.lower(), text)


def _decode(path: Path) -> str:
    data = path.read_bytes()
    # PowerShell's `>` writes UTF-16.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line} is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    # Text copied from a web page has no-break spaces, and DOS programs end a file with Ctrl-Z.
    return text.replace("\u00a0", " ").rstrip("\x1a")
