"""Flags that are Y or blank, where a blank means "no" and is not a missing value."""

import json
from dataclasses import replace

from semitrial.base.labels import label_key
from semitrial.readers.table import Cell, Sheet
from semitrial.values.missing import Missing
from semitrial.values.numbers import is_number

OPPOSITES = {"y": "N", "yes": "No", "x": "No", "checked": "Unchecked", "true": "FALSE", "1": "0"}


def blank_cells(table: Sheet, column: int, missing: Missing) -> set[Cell]:
    """The empty cells; or, in a column without any, what R or SAS writes for one, such as NA."""
    texts = {cell for cell in table.cells(column) if isinstance(cell, str)}
    empty: set[Cell] = {text for text in texts if not label_key(text)}
    return empty or {t for t in texts if missing.label(t) and label_key(t) not in missing.codes}


def with_blanks_as(value: str, table: Sheet, column: int, missing: Missing) -> Sheet:
    """A copy of the table. In a column with value labels, `value` is a code or its label."""
    labels, blanks = table.value_labels.get(column, {}), blank_cells(table, column, missing)
    codes = (code for code in labels if label_key(value) in map(label_key, (code, labels[code])))
    meant = next(codes, value)
    filled = [meant if cell in blanks else cell for cell in table.cells(column)]
    return replace(table, cells=lambda i: [*filled] if i == column else table.cells(i))


def blank_setting(column: str, level: str) -> str:
    """For a message: the setting that reads a flag's blanks as the opposite of this level."""
    other = "1" if level == "0" else "0" if is_number(level) else "No"
    value = OPPOSITES.get(label_key(level), other)
    return f"`blank: {json.dumps({column: value}, ensure_ascii=False)}`"
