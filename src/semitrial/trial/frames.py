"""A pandas data frame's cells."""

from typing import Any

from semitrial.trial.cells import from_columns
from semitrial.trial.table import Table


def frame_table(frame: Any, name: str) -> Table:
    """Its rows are numbered from 1, whatever its index. A named index counts as columns."""
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels, allow_duplicates=True)

    def values(position: int) -> list[Any]:
        column = frame.iloc[:, position].astype(object)
        return list(column.where(column.notna(), None))

    table = from_columns(name, list(frame.columns), len(frame), values)
    table.widths = {i: 2 for i, dtype in enumerate(frame.dtypes) if str(dtype) == "float16"}
    return table
