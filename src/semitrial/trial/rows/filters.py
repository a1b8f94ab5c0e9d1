"""`where`: the rows that hold given values."""

from collections.abc import Mapping, Sequence

import numpy as np

from semitrial.base.arrays import Bools
from semitrial.base.labels import label_key, loose_key
from semitrial.errors import InputError, listing
from semitrial.readers.table import ColumnError, Sheet
from semitrial.values.factors import MISSING, read_factor
from semitrial.values.missing import Missing

Where = Mapping[str, Sequence[str]]


def by_column(where: Where, tables: Sequence[Sheet]) -> dict[str, list[str]]:
    """Two spellings of one column are one filter, which takes the values of both."""
    merged: dict[tuple[int, ...], tuple[str, list[str]]] = {}
    for name, values in where.items():
        place = tuple(table.find(name) if table.has(name) else -1 for table in tables)
        merged.setdefault(place, (name, []))[1].extend(values)
    return dict(merged.values())


def matches(tables: Sequence[Sheet], name: str, values: Sequence[str]) -> list[Bools]:
    """Each table's rows with one of the values. A value that no table has is taken for a slip."""
    found, faults = [], {value: list[str]() for value in values}
    for table in tables:
        factor = read_factor(table, table.find(name), Missing(exceptions=values))
        codes = []
        for value in faults:
            try:
                codes.append(factor.code(value) if label_key(value) else MISSING)
            except InputError as error:
                faults[value].append(str(error))
        kept = {loose_key(factor.levels[code]) for code in codes if code != MISSING}
        others = (level for code, level in enumerate(factor.levels) if code not in codes)
        if alike := [level for level in others if loose_key(level) in kept]:
            table.notes.append(
                f"In {factor.name!r}, {listing(alike)} looks like a value in `where`, but its "
                "rows were left out. If it is the same, give it too."
            )
        found.append(np.isin(factor.codes, codes))
    for problems in faults.values():
        if len(problems) == len(tables):
            raise ColumnError(f"{problems[0]} It is named in `where`.", name)
    return found


def check_any(rows: Bools, table: Sheet, where: Where) -> None:
    if not rows.any():
        wanted = "; ".join(f"{name!r} is {listing(values)}" for name, values in where.items())
        raise InputError(f"No row of {table.file} passes all of `where`: {wanted}.")
