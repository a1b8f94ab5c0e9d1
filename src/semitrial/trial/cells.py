"""What the formats with typed values share: cells from values, and the choice among tables."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from semitrial.base.labels import label_key, tidy
from semitrial.errors import InputError, listing, suggestion
from semitrial.trial.table import Cell, Table, check_size


def cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or value != value:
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
) -> Table:
    check_size(file, rows, len(names))
    headers = [tidy(name) for name in names]
    return Table(file, headers, range(1, rows + 1), lambda i: [*map(cell, values(i))])


def choose(
    path: Path, heads: Mapping[str, Sequence[Any]], wanted: Sequence[str], sheet: str | None
) -> str:
    """The named sheet or data frame; or the only one; or the only one with the wanted columns."""
    if sheet is not None:
        for name in sorted(heads, key=lambda name: name != sheet):
            if label_key(name) == label_key(sheet):
                return name
        raise InputError(f"{path.name} has no table in {sheet!r}. {suggestion(sheet, heads)}")
    keys = set(map(label_key, wanted))
    fitting = [name for name, head in heads.items() if keys <= set(map(label_key, head))]
    if len(candidates := fitting or list(heads)) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{path.name} holds no table.")
    none_fits = "" if fitting else " None has all the columns that were named."
    raise InputError(
        f"{path.name} holds several tables: {listing(candidates)}.{none_fits} Name one with the "
        "`sheet` option."
    )
