"""Parquet files."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from semitrial.readers.cells import from_columns, undecodable
from semitrial.readers.table import Sheet, check_size


def read_parquet(path: Path) -> Sheet:
    columns: list[Any] = []
    unreadable = {}
    with pq.ParquetFile(path) as file:
        rows, fields = file.metadata.num_rows, list(file.schema_arrow)
        check_size(path.name, rows, file.metadata.num_columns)
        try:
            columns = file.read().columns
        except (pa.ArrowException, OSError):
            for position, field in enumerate(fields):
                try:
                    columns.append(file.read([field.name])[0])
                except (pa.ArrowException, OSError) as error:
                    columns.append(pa.nulls(rows))
                    cause = " ".join(str(error).split())[:200]
                    unreadable[position] = (
                        f"Column {field.name!r} of {path.name} cannot be read ({cause}). Write "
                        "the file again, or leave the column out."
                    )
    for position, column in enumerate(columns):
        try:
            column.validate(full=True)
        except pa.ArrowInvalid:
            unreadable[position] = undecodable(path.name, fields[position].name, None)
    names = [field.name for field in fields]
    table = from_columns(path.name, names, rows, lambda position: _values(columns[position]))
    table.unreadable = unreadable
    table.widths = {i: 2 for i, field in enumerate(fields) if field.type == pa.float16()}
    return table


def _values(column: Any) -> list[Any]:
    try:
        return list(column.to_pylist())
    except (pa.ArrowException, ValueError, OverflowError, LookupError):
        return [*map(_value, column)]


def _value(scalar: Any) -> Any:
    """Python has no date past the year 9999, and not every time zone."""
    try:
        return scalar.as_py()
    except (pa.ArrowException, ValueError, OverflowError, LookupError):
        return f"({scalar.type} {getattr(scalar, 'value', '')})"
