"""Read a running trial without its arms."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from semitrial.base.labels import label_key, tidy
from semitrial.readers.formats import read_joined, read_table
from semitrial.readers.table import Cell, Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial.clean import clean_table
from semitrial.trial.patients import Trial

_ONE_ARM = "all arms"


def load_blinded(spec: TrialSpec, keep_missing: bool) -> Trial:
    """As a trial of one arm. The files need no column of arms, and a filter on it is ignored."""
    column = spec.treatment.column

    def others(names: list[str]) -> list[str]:
        return [name for name in names if label_key(name) != label_key(column)]

    where = {name: spec.where[name] for name in others([*spec.where])}
    spec = spec.model_copy(update={"where": where})
    wanted, joined = others([*spec.outcomes, *spec.id] if spec.join else spec.columns), None
    table = read_table(Path(spec.file), wanted, spec.sheet, spec.encoding)
    if spec.join:
        wanted = others([*spec.id, *(name for name in spec.columns if not table.has(name))])
        joined = read_joined(Path(spec.join), wanted, spec.join_sheet, spec.encoding)
        joined = _masked(joined, column)
    return clean_table(_masked(table, column), spec, True, joined, keep_missing, is_blinded=True)


def _masked(table: Sheet, name: str) -> Sheet:
    """Any column of this name gives way to a last one that is the same for every patient."""
    kept = [i for i, header in enumerate(table.headers) if label_key(header) != label_key(name)]
    place = {old: new for new, old in enumerate(kept)}

    def cells(column: int) -> list[Cell]:
        return table.cells(kept[column]) if column < len(kept) else [_ONE_ARM] * len(table.lines)

    by_column: dict[str, Any] = {
        key: {place[i]: value for i, value in getattr(table, key).items() if i in place}
        for key in ("value_labels", "column_labels", "units", "widths", "unreadable")
    }
    headers = [*(table.headers[i] for i in kept), tidy(name)]
    dates = [place[i] for i in table.dates if i in place]
    return replace(table, headers=headers, cells=cells, dates=dates, **by_column)
