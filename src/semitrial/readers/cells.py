"""Data frames, and what the formats with typed values and several tables have in common."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from semitrial.base.labels import label_key, tidy
from semitrial.errors import InputError, listing, suggestion
from semitrial.readers.table import Cell, Sheet, check_size


def cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, numbers.Number) and value != value):
        return ""
    if isinstance(value, float):
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, int) and abs(value) > 2**53:  # a code that a float would round
        return str(value)
    if isinstance(value, numbers.Number) and not isinstance(value, complex):
        return float(value)  # type: ignore[arg-type]
    return str(value)


def from_columns(
    file: str, names: Sequence[Any], rows: int, values: Callable[[int], Sequence[Any]]
) -> Sheet:
    check_size(file, rows, len(names))
    headers = [tidy(name) for name in names]
    return Sheet(file, headers, range(1, rows + 1), lambda i: [*map(cell, values(i))])


def variable_labels(labels: Iterable[Any]) -> dict[int, str]:
    """By position, for the columns that have a label which can be decoded."""
    return {i: tidy(text) for i, text in enumerate(labels) if isinstance(text, str) and tidy(text)}


def undecodable(file: str, column: str, tried: str | None) -> str:
    """Why a column cannot be used. `tried` is None for a format that allows only UTF-8."""
    remedy = (
        f"It is not {tried}: name its code page with the `encoding` option, such as cp1252."
        if tried
        else "Write the file again with its text in UTF-8."
    )
    return f"The text in column {column!r} of {file} cannot be decoded. {remedy}"


def has_columns(head: Sequence[Any], wanted: Sequence[str]) -> bool:
    return set(map(label_key, wanted)) <= set(map(label_key, head))


def choose_table(
    path: Path, heads: Mapping[str, Sequence[Any]], wanted: Sequence[str], sheet: str | None
) -> str:
    """The table that `sheet` names, or else the only one that has the wanted columns."""
    if sheet is not None:
        for name in sorted(heads, key=lambda name: name != sheet):
            if label_key(name) == label_key(sheet):
                return name
        raise InputError(f"{path.name} has no table in {sheet!r}. {suggestion(sheet, heads)}")
    fitting = [name for name, head in heads.items() if has_columns(head, wanted)]
    if len(candidates := fitting or list(heads)) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{path.name} holds no table.")
    none_fits = "" if fitting else " None has all the columns that were named."
    raise InputError(
        f"{path.name} holds several tables: {listing(candidates)}.{none_fits} Name one with the "
        "`sheet` option."
    )


def frame_table(frame: Any, name: str) -> Sheet:
    """Its rows are numbered from 1, whatever its index. A named index counts as columns."""
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels, allow_duplicates=True)

    def values(position: int) -> list[Any]:
        column = frame.iloc[:, position].astype(object)
        return list(column.where(column.notna(), None))

    table = from_columns(name, list(frame.columns), len(frame), values)
    table.widths = {i: 2 for i, dtype in enumerate(frame.dtypes) if str(dtype) == "float16"}
    return table
