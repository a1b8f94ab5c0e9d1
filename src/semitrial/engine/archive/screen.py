"""Look for the trial's patients in what the user wrote: the study, their code and its files.

Everything else gets into an archive by being on a list. These cannot, since they are what a referee
needs most and may hold anything. So they are compared with the trial's cells.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from semitrial.base.labels import label_key, tidy
from semitrial.errors import InputError
from semitrial.readers.formats import read_table
from semitrial.spec.trial import TrialSpec

_WORD = re.compile(r"\w+(?:[-./]\w+)*")
_NUMBER = re.compile(r"\d+(\.\d*)?([eE][-+]?\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_CODE = (".py", ".R", ".r")
_FEWEST_ROWS = 20  # a list that is shorter than this is never taken for a column of patients
_FEWEST_VALUES = 10  # an identifier or outcome with fewer has labels, such as a study's or an event
_NOT_VALUES = ("missing_codes", "event")  # these stand in the trial's cells, but for no one patient


class Screen:
    def __init__(self, trial: dict[str, Any], paths: Sequence[Path], patients: int):
        self._spec = spec = TrialSpec(**trial)
        self._patients, self._many = patients, max(patients // 2, _FEWEST_ROWS)
        self._counts: dict[str, int] = {}  # of each column's distinct values
        self._telling: dict[str, str] = {}  # values that are no coincidence, with their columns
        for path, sheet in zip(paths, (spec.sheet, spec.join_sheet), strict=False):
            table = read_table(path, spec.columns, sheet, spec.encoding)
            for place, header in enumerate(table.headers):
                if place not in table.unreadable:
                    self._learn(header, set(table.cells(place)))

    def _learn(self, column: str, cells: set[str | float]) -> None:
        self._counts[label_key(column)] = len(cells)
        is_personal = label_key(column) in map(label_key, (*self._spec.id, *self._spec.outcomes))
        if len(cells) >= (_FEWEST_VALUES if is_personal else self._many):
            # Free text is passed over, and so is a word that several patients' cells share.
            texts = (words for words in map(_words, cells) if is_personal or len(words) == 1)
            keys = Counter(_key(word) for words in texts for word in words)
            rare = (key for key, count in keys.items() if count <= 2)
            self._telling |= dict.fromkeys(filter(_is_telling, rare), column)

    def check_study(self, name: str, study: dict[str, Any]) -> None:
        """Refuse a study that names patients. It could not be run, or verified, without them."""
        # Of an identifier's several columns, the others name a study or a site.
        ids = sorted(map(label_key, self._spec.id), key=lambda key: self._counts.get(key, 0))[-1:]
        for column, values in self._spec.where.items():
            if label_key(column) in ids or len(values) >= min(self._many, self._patients):
                raise InputError(
                    f"The study {name} chooses its patients one by one, by their {column!r} in "
                    "`where`, and an archive would list them. Add a column to the trial file that "
                    "flags them, filter on that, and run the study again."
                )
        for key, text in _texts(study):
            if quoted := self._column_quoted(text):
                raise InputError(
                    f"In the study {name}, `{key}` holds a patient's value of {quoted!r}, and an "
                    "archive would show it. Take it out, and run the study again."
                )

    def reason_to_withhold(self, name: str, content: bytes) -> str | None:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            return "unreadable"
        if "\0" in text:
            return "unreadable"
        if self._column_quoted(text):
            return "quotes_patients"
        # Small whole numbers cannot be recognized, so a file is also judged by its shape.
        words = re.findall(r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?L?|[^\W\d]\w*", text)
        runs = [len([*run]) for is_number, run in groupby(words, _starts_with_digit) if is_number]
        if name.endswith(_CODE):
            is_mostly_numbers = sum(runs) > len(words) / 3
            size = sum(runs) if is_mostly_numbers else max(runs, default=0)
        else:
            size = max(sum(runs), text.count("\n"))
        return "table" if size >= self._many else None

    def _column_quoted(self, text: str) -> str | None:
        """The first column that has a telling value in this text."""
        words = (part for word in _WORD.findall(text) for part in (word, *re.split("[-/_]", word)))
        return next(filter(None, (self._telling.get(_key(word)) for word in words)), None)


def _words(cell: str | float) -> list[str]:
    text = re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", tidy(cell))  # a decimal comma
    return _WORD.findall(text)


def _key(word: str) -> str:
    """One spelling for 12.50 and 12.5, and for PT-01 and pt-01."""
    return f"{float(word):.12g}" if _NUMBER.fullmatch(word) else word.casefold()


def _is_telling(key: str) -> bool:
    """A number with five significant digits that are not 33333, or a code such as PT-001."""
    if _NUMBER.fullmatch(key):
        digits = key.partition("e")[0].replace(".", "").strip("0")
        return len(digits) >= 5 and len(set(digits)) > 2
    return len(key) >= 4 and bool(re.search(r"\d\d", key)) and not _DATE.fullmatch(key)


def _starts_with_digit(word: str) -> bool:
    return word[0].isdigit()


def _texts(data: Any, place: str = "") -> Iterator[tuple[str, str]]:
    """Each key and value of the study as text, after the keys that it is under."""
    if isinstance(data, dict):
        for key, value in data.items():
            if place.endswith("args") or key not in _NOT_VALUES:
                within = place if place.endswith("args") else f"{place}.{key}".lstrip(".")
                yield from _texts([key, value] if place.endswith("args") else value, within)
    elif isinstance(data, list):
        for item in data:
            yield from _texts(item, place)
    elif isinstance(data, str) or place.endswith("args"):
        yield place, str(data)
