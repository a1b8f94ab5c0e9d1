"""A pandas data frame's cells."""

from typing import Any

from semitrial.trial.cells import from_columns
from semitrial.trial.table import Table


def frame_table(frame: Any, name: str) -> Table:
    """Its rows are numbered from 1, whatever its index."""

    def values(position: int) -> list[Any]:
        column = frame.iloc[:, position].astype(object)
        return list(column.where(column.notna(), None))

    return from_columns(name, list(frame.columns), len(frame), values)
