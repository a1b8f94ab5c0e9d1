"""Open a trial file of any supported format. Each library is imported only for its own files."""

import numbers
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from semitrial import limits
from semitrial.errors import InputError, listing, suggestion
from semitrial.labels import label_key, tidy
from semitrial.trial.delimited import read_delimited
from semitrial.trial.table import HEAD_ROWS, Cell, Row, Table, check_size, filled, from_rows

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_READSTAT = {
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}


def check_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"There is no trial file at {path}.")
    limits.at_most(path.stat().st_size, limits.FILE_BYTES, f"bytes in {path.name}")


def read_table(
    path: Path, wanted: Sequence[str] = (), sheet: str | None = None, encoding: str | None = None
) -> Table:
    """Read a file's cells. `wanted` column names help to find the sheet and the header."""
    check_file(path)
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        # Exports named .xls are often text, and workbooks are sometimes named .csv.
        is_workbook = file.read(4) in _WORKBOOK_STARTS
    if sheet is not None and not is_workbook and suffix not in {".rda", ".rdata"}:
        raise InputError(f"`sheet` is for workbooks and .rda files, and {path.name} is neither.")
    try:
        if is_workbook:
            table = _read_workbook(path, wanted, sheet)
        elif suffix in {".parquet", ".pq"}:
            table = _read_parquet(path)
        elif suffix in _READSTAT:
            table = _read_readstat(path, _READSTAT[suffix], encoding)
        elif suffix in {".rds", ".rda", ".rdata"}:
            table = _read_r(path, wanted, sheet, encoding)
        else:
            table = read_delimited(path, wanted, encoding)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path.name} is damaged, or is not a {suffix} file ({cause}).") from error
    if not table.lines:
        raise InputError(f"{path.name} has no rows under its header.")
    return table


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, numbers.Number) and not isinstance(value, complex):
        return float(value)  # type: ignore[arg-type]
    return str(value)


def _from_columns(
    path: Path, names: Sequence[Any], rows: int, values: Callable[[int], Sequence[Any]]
) -> Table:
    check_size(path.name, rows, len(names))
    headers = [tidy(name) for name in names]
    return Table(path.name, headers, range(1, rows + 1), lambda i: [*map(_cell, values(i))])


def _choose(
    path: Path, heads: Mapping[str, Sequence[Any]], wanted: Sequence[str], sheet: str | None
) -> str:
    """The named sheet or data frame; or the only one; or the only one with the wanted columns."""
    if sheet is not None:
        for name in heads:
            if label_key(name) == label_key(sheet):
                return name
        raise InputError(f"{path.name} has no table in {sheet!r}. {suggestion(sheet, heads)}")
    keys = set(map(label_key, wanted))
    fitting = [name for name, head in heads.items() if keys <= set(map(label_key, head))]
    if len(candidates := fitting or list(heads)) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{path.name} holds no table.")
    raise InputError(
        f"{path.name} holds several tables: {listing(candidates)}. Name one with `sheet`."
    )


def _read_workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.at_most(unpacked, limits.FILE_BYTES, f"bytes in {path.name} once unpacked")
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
    heads = {}
    for name, content in sheets.items():
        if content.height and content.width:
            check_size(path.name, content.height, content.width)
            heads[name] = [_cell(v) for row in islice(content.iter_rows(), HEAD_ROWS) for v in row]
    chosen = _choose(path, {k: head for k, head in heads.items() if filled(head)}, wanted, sheet)
    grid = sheets[chosen].to_python(skip_empty_area=False)
    rows = (Row(number, [*map(_cell, row)]) for number, row in enumerate(grid, start=1))
    table = from_rows(path.name, rows, wanted, "row")
    if len(heads) > 1:
        table.notes.insert(0, f"Read sheet {chosen!r}.")
    return table


def _read_parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        check_size(path.name, file.metadata.num_rows, file.metadata.num_columns)
        data = file.read()
    return _from_columns(path, data.column_names, len(data), lambda i: data[i].to_pylist())


def _read_readstat(path: Path, reader: str, encoding: str | None) -> Table:
    import pyreadstat

    read = getattr(pyreadstat, reader)
    _, about = read(str(path), metadataonly=True, encoding=encoding)
    check_size(path.name, about.number_rows or 0, about.number_columns)
    frame, about = read(str(path), encoding=encoding, row_limit=limits.ROWS + 1)
    table = _from_frame(path, frame)
    table.value_labels = {
        about.column_names.index(name): {_cell(code): label for code, label in labels.items()}
        for name, labels in about.variable_value_labels.items()
    }
    return table


def _read_r(path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None) -> Table:
    import pandas as pd
    import rdata

    with warnings.catch_warnings():
        # It warns of each R class that it has no converter for, such as tibbles.
        warnings.simplefilter("ignore", UserWarning)
        content = rdata.read_rds(path, default_encoding=encoding or "utf-8")
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(k): value for k, value in objects.items() if isinstance(value, pd.DataFrame)}
    heads = {name: list(frame.columns) for name, frame in frames.items()}
    return _from_frame(path, frames[_choose(path, heads, wanted, sheet)])


def _from_frame(path: Path, frame: Any) -> Table:
    def values(position: int) -> list[Any]:
        column = frame.iloc[:, position].astype(object)
        return list(column.where(column.notna(), None))

    return _from_columns(path, list(frame.columns), len(frame), values)
