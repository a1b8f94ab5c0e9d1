"""Describe a file's columns, for a user who is about to choose among them."""

from collections import Counter
from dataclasses import dataclass

from semitrial.errors import listing
from semitrial.labels import tidy
from semitrial.trial.factors import MISSING, read_factor
from semitrial.trial.missing import Missing
from semitrial.trial.numbers import is_number
from semitrial.trial.table import Table

_LEVELS_SHOWN = 8


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    kind: str
    missing: int
    detail: str


def survey(table: Table) -> list[ColumnSummary]:
    return [_summarise(table, column) for column, name in enumerate(table.headers) if name]


def _summarise(table: Table, column: int) -> ColumnSummary:
    name, cells, missing = table.headers[column], table.cells(column), Missing()
    present = Counter({c: n for c, n in Counter(cells).items() if not missing.number(c)})
    text = [cell for cell in present if not is_number(cell)]
    factor = read_factor(table, column, missing)
    if not factor.levels:
        return ColumnSummary(name, "empty", len(cells), "")
    few = len(factor.levels) <= _LEVELS_SHOWN
    detail = listing(factor.levels) if few else f"{len(factor.levels):,} values"
    if column not in table.value_labels and sum(present[c] for c in text) < present.total() / 2:
        if text:
            line = table.lines[cells.index(text[0])]
            detail = f"but {table.unit} {line} holds {tidy(text[0])[:40]!r}"
        return ColumnSummary(name, "numeric", len(cells) - present.total(), detail)
    kind = "categorical" if few or len(factor.levels) <= len(cells) / 2 else "text"
    return ColumnSummary(name, kind, int((factor.codes == MISSING).sum()), detail)
