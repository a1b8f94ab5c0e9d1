"""Numbers as people write them: either decimal mark, with or without thousands separators."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.base.labels import FULL_WIDTH, label_key, tidy
from semitrial.readers.table import Cell, Sheet
from semitrial.values.missing import Missing
from semitrial.values.rounding import is_stored_form
from semitrial.values.stray_codes import warn_of_codes
from semitrial.values.times import duration, is_date, read_durations
from semitrial.words import message

_SPELLINGS = FULL_WIDTH | str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
# Most cells are of these forms, which need no further look once the decimal mark is known.
_BARE = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?") for mark in _PATTERNS}
_MARK = re.compile("[.,．，]")
_WHOLE = re.compile(r"-?[0-9]+")
_TRUTH = {"true": 1.0, "false": 0.0}
_LARGEST = 1e30  # Stata's own codes for missing begin at 1.7e38


def _parse(text: str, mark: str) -> float | None:
    text = text.translate(_SPELLINGS).strip()
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(
        re.sub(r"[ ']", "", text).replace("," if mark == "." else ".", "").replace(",", ".")
    )


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str) or _BARE["."].fullmatch(cell):
        return True
    return any(_parse(cell, mark) is not None for mark in _PATTERNS)


def _mark_shown(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in (c for c in dict.fromkeys(cells) if isinstance(c, str) and _MARK.search(c)):
        marks = [mark for mark in _PATTERNS if _parse(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


class NumberReader:
    """Reads columns as numbers. A column's values decide its decimal mark, or else the others'."""

    def __init__(self, table: Sheet, columns: Sequence[int], missing: Missing, decimal: str | None):
        self._table, self._columns, self._missing, self._decimal = table, columns, missing, decimal
        self._codes = sorted(float(code) for code in missing.codes if _BARE["."].fullmatch(code))

    def read(self, column: int, rows: Ints) -> Floats:
        """The column's values in these rows, with NaN for missing ones."""
        every = self._table.cells(column)
        mark = self._decimal or _mark_shown(every) or self._file_mark
        is_bare = (_BARE[mark] if mark else _WHOLE).fullmatch
        numbers: list[float] = []
        written = self._durations(column, every, rows)
        for row in rows.tolist():
            cell = every[row]
            if not isinstance(cell, str):
                numbers.append(cell)
            elif is_bare(cell):
                numbers.append(float(cell.replace(",", ".")))
            else:
                if cell not in written:
                    try:
                        written[cell] = self._from_text(cell, mark)
                    except ValueError as problem:
                        raise self._table.fault(column, row, cell, str(problem)) from None
                numbers.append(written[cell])
        values = np.array(numbers)
        width = self._table.widths.get(column, 8)
        for code in self._codes:
            is_code = is_stored_form(values, code, width)
            if len(inexact := values[is_code & (values != code)]):
                self._note("reading.stored_code", column, stored=float(inexact[0]), code=tidy(code))
            values[is_code] = np.nan
        for row in rows[np.abs(values) >= _LARGEST].tolist():
            if not self._missing.number(every[row]):
                raise self._table.fault(
                    column, row, every[row], "is too large to be a measurement."
                )
        values[np.abs(values) >= _LARGEST] = np.nan
        self._note_doubts(column, values, written, width)
        return values

    @cached_property
    def _file_mark(self) -> str | None:
        shown = {_mark_shown(self._table.cells(column)[:1000]) for column in self._columns} - {None}
        return shown.pop() if len(shown) == 1 else None

    def _durations(self, column: int, every: Sequence[Cell], rows: Ints) -> dict[str, float]:
        """The amount in each of these cells if all are durations, and otherwise nothing."""
        cells = (every[row] for row in rows if not self._missing.number(every[row]))
        amounts, unit = read_durations(cells) or ({}, self._table.units.get(column))
        if unit:
            self._note("reading.duration_unit", column, unit=unit)
        return amounts

    def _from_text(self, text: str, mark: str | None) -> float:
        if self._missing.number(text):
            return math.nan
        if label_key(text) in _TRUTH:
            return _TRUTH[label_key(text)]
        readings = {option: _parse(text, option) for option in _PATTERNS}
        if set(readings.values()) == {None}:
            if is_date(text):
                raise ValueError(
                    "is a date, not a number. If a time is meant, subtract the date of "
                    "randomization, and use the difference."
                )
            if duration(text):
                raise ValueError(
                    "is a duration, but the column's other values are not, or are in a unit that "
                    "it cannot be converted to. Write them all in one unit."
                )
            raise ValueError(
                "is not a number. Correct it, list it in `missing_codes` if it means missing, or, "
                "for a covariate, declare the column categorical."
            )
        # Where commas separate the fields, a point is a decimal point.
        is_point = self._table.delimiter == "," and "," not in text
        if mark is None and (is_point or readings["."] == readings[","]):
            mark = "."
        if mark is None:
            raise ValueError(
                f"could be {readings['.']:g} or {readings[',']:g}. Name the decimal mark with the "
                "`decimal` option."
            )
        if (value := readings[mark]) is None:
            whose = "that was named" if self._decimal else "of the other numbers"
            raise ValueError(f"does not fit the decimal mark {mark!r} {whose}.")
        return value

    def _note_doubts(
        self, column: int, values: Floats, written: dict[str, float], width: int
    ) -> None:
        """Tell the user of readings that are likely but not certain."""
        absent = [text for text, value in written.items() if math.isnan(value)]
        if unusual := sorted({tidy(text) for text in absent if not self._missing.label(text)}):
            self._note("reading.read_as_missing", column, texts=unusual)
        for text, value in written.items():
            if abs(value) >= 1000 and not self._decimal and _is_ambiguous(text):
                self._note("reading.thousands", column, text=text.strip(), value=value)
                break
        self._table.notes += warn_of_codes(self._table.headers[column], values, width)

    def _note(self, name: str, column: int, **values: object) -> None:
        self._table.notes.append(message(name, column=self._table.headers[column], **values))


def _is_ambiguous(text: str) -> bool:
    point, comma = _parse(text, "."), _parse(text, ",")
    return point is not None and comma is not None and point != comma
