"""Numbers as people write them: either decimal mark, with or without thousands separators."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from semitrial.arrays import Floats, Ints
from semitrial.labels import label_key
from semitrial.trial.missing import Missing
from semitrial.trial.table import Cell, Table

_SPELLINGS = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-]")
_TRUTH = {"true": 1.0, "false": 0.0}


def _parse(text: str, mark: str) -> float | None:
    text = text.translate(_SPELLINGS).strip()
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(
        re.sub(r"[ ']", "", text).replace("," if mark == "." else ".", "").replace(",", ".")
    )


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(_parse(cell, mark) is not None for mark in _PATTERNS)


def _mark_shown(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in _PATTERNS if _parse(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


class NumberReader:
    """Reads columns as numbers. A column's own values decide its decimal mark; else the file's."""

    def __init__(self, table: Table, columns: Sequence[int], missing: Missing, decimal: str | None):
        self._table, self._columns, self._missing, self._decimal = table, columns, missing, decimal

    def read(self, column: int, rows: Ints) -> Floats:
        """The column's values in these rows, with NaN for missing ones."""
        every = self._table.cells(column)
        cells = [every[row] for row in rows.tolist()]
        mark = self._decimal or _mark_shown(every) or self._file_mark
        has_points = mark == "." or not any(isinstance(cell, str) for cell in cells)
        if has_points and not self._missing.codes and (plain := _plain(cells)) is not None:
            return plain
        values: dict[Cell, float] = {}
        for row, cell in zip(rows, cells, strict=True):
            if cell not in values:
                try:
                    values[cell] = self._value(cell, mark)
                except ValueError as problem:
                    raise self._table.fault(column, row, cell, str(problem)) from None
        return np.array([values[cell] for cell in cells])

    @cached_property
    def _file_mark(self) -> str | None:
        shown = {_mark_shown(self._table.cells(column)) for column in self._columns} - {None}
        return shown.pop() if len(shown) == 1 else None

    def _value(self, cell: Cell, mark: str | None) -> float:
        if self._missing.number(cell):
            return math.nan
        value = cell if not isinstance(cell, str) else self._from_text(cell, mark)
        if not abs(value) < 1e100:
            raise ValueError("is too large to be a measurement.")
        return value

    def _from_text(self, text: str, mark: str | None) -> float:
        if label_key(text) in _TRUTH:
            return _TRUTH[label_key(text)]
        readings = {each: _parse(text, each) for each in _PATTERNS}
        if set(readings.values()) == {None}:
            raise ValueError(
                "is not a number. Correct it, list it in `missing_codes` if it means missing, or "
                "declare the column categorical."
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
            raise ValueError(f"does not fit the decimal mark {mark!r} of the other numbers.")
        return value


def _plain(cells: Sequence[Cell]) -> Floats | None:
    """The fast path, for a complete column of bare numbers."""
    if _NOT_PLAIN.search("".join(map(str, cells))):
        return None
    try:
        values = np.array([*map(float, cells)])
    except ValueError:
        return None
    return values if (np.abs(values) < 1e100).all() else None
