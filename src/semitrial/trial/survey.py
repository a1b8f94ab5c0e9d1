"""Describe a file's columns, for a user who is about to choose among them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Floats
from semitrial.base.labels import tidy
from semitrial.errors import joined, listing
from semitrial.readers.table import Cell, Sheet
from semitrial.trial import adam
from semitrial.trial.rows import schedule
from semitrial.trial.rows.groups import PatientValues
from semitrial.trial.rows.identifiers import is_patient_name
from semitrial.trial.rows.selection import identities, numbered
from semitrial.values.factors import MISSING, read_factor
from semitrial.values.missing import Missing
from semitrial.values.numbers import is_number
from semitrial.values.rounding import plain_numbers
from semitrial.values.stray_codes import stray_codes
from semitrial.values.times import is_date, read_durations

_LEVELS_SHOWN = 8


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    kind: str
    missing: int
    detail: str


@dataclass(frozen=True)
class LongLayout:
    """The options that would read a file as a long one."""

    id: list[str]
    visit: str
    visits: list[str]  # after randomization and in order, or all of them if that is unclear
    is_ordered: bool
    patients: int


def long_layout(table: Sheet, ids: Sequence[str], visit: str | None) -> LongLayout | None:
    """From the names of the columns, where `ids` and `visit` are not given. It only suggests."""
    named = (name for name in table.headers if is_patient_name(name))
    ids = ids or [name for name in named if adam.position(table, name) is not None][:1]
    if not ids or len(set(table.cells(table.find(ids[0])))) == len(table.lines):
        return None
    patients = numbered(identities(table, ids))
    timed = [name for name in table.headers if schedule.is_visit_column(name, "")]
    for name in [visit] if visit else sorted(timed, key=lambda name: "visit" not in name.lower()):
        factor = adam.read(table, name)
        if not factor or len(factor.levels) > limits.VISITS:
            continue
        if PatientValues.of(patients, factor.codes).vary:
            numbers = adam.visit_numbers(table, factor, patients != MISSING)
            ordered = schedule.scheduled(factor.levels, numbers)
            count = len(np.unique(patients[patients != MISSING]))
            return LongLayout([*ids], name, ordered or factor.levels, bool(ordered), count)
    return None


def survey(table: Sheet, missing: Missing) -> list[ColumnSummary]:
    return [_summarise(table, column, missing) for column, name in enumerate(table.headers) if name]


def _summarise(table: Sheet, column: int, missing: Missing) -> ColumnSummary:
    name, cells = table.headers[column], table.cells(column)
    if column in table.unreadable:
        return ColumnSummary(name, "unreadable", 0, table.unreadable[column])
    if missing.codes:
        plain = plain_numbers(set(cells), table.widths.get(column, 8))
        cells = [plain.get(cell, cell) for cell in cells]
    counts = Counter(cells)
    words = [cell for cell in counts if not is_number(cell)]
    absent = {cell for cell in (counts if missing.codes else words) if missing.number(cell)}
    text = [cell for cell in words if cell not in absent]
    blanks, texts = (sum(counts[cell] for cell in group) for group in (absent, text))
    if texts + blanks == len(cells) and (durations := read_durations(text)):
        return ColumnSummary(name, "duration", blanks, f"in {durations[1]}")
    if column in table.units:
        return ColumnSummary(name, "duration", blanks, f"in {table.units[column]}")
    if column in table.dates or (text and texts + blanks == len(cells) and all(map(is_date, text))):
        return ColumnSummary(name, "date", blanks, f"{len(counts) - len(absent):,} values")
    is_numeric = column not in table.value_labels and texts < (len(cells) - blanks) / 2
    if is_numeric and text:
        line = table.lines[cells.index(text[0])]
        detail = f"but {table.unit} {line} holds {tidy(text[0])[:40]!r}"
        return ColumnSummary(name, "numeric", blanks, detail)
    if is_numeric and (distinct := len(counts) - len(absent)) > _LEVELS_SHOWN:
        known = {cell: count for cell, count in counts.items() if cell not in absent}
        codes = stray_codes(_numbers(known), table.widths.get(column, 8))
        doubt = f"; {joined(map(tidy, codes))} may mean missing" if codes else ""
        return ColumnSummary(name, "numeric", blanks, f"{distinct:,} values{doubt}")

    factor = read_factor(table, column, missing)
    few = len(factor.levels) <= _LEVELS_SHOWN
    detail = listing(v[:40] for v in factor.levels) if few else f"{len(factor.levels):,} values"
    if is_numeric:
        return ColumnSummary(name, "numeric", blanks, detail)
    if not factor.levels:
        return ColumnSummary(name, "empty", len(cells), "")
    kind = "categorical" if few or len(factor.levels) <= len(cells) / 2 else "text"
    return ColumnSummary(name, kind, int((factor.codes == MISSING).sum()), detail)


def _numbers(counts: Mapping[Cell, int]) -> Floats:
    """The values, read with a decimal comma or point. Any other spelling gives none."""
    try:
        distinct = [float(c.replace(",", ".")) if isinstance(c, str) else c for c in counts]
    except ValueError:
        return np.empty(0)
    return np.repeat(distinct, list(counts.values()))
