"""Open a trial file of any supported format. Each library is imported only for its own files."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from semitrial.base import limits
from semitrial.base.quoting import printable
from semitrial.errors import InputError
from semitrial.trial.cells import cell, from_columns
from semitrial.trial.delimited import check_encoding, read_delimited
from semitrial.trial.table import Table, check_size

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_R = {".rds", ".rda", ".rdata"}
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
    if encoding is not None:
        check_encoding(encoding)
    try:
        table = _read(path, wanted, sheet, encoding)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be opened: permission is denied.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        cause = printable(" ".join(str(error).split())[:200]) or type(error).__name__
        if isinstance(error, UnicodeError) or "encoding" in cause:
            raise InputError(
                f"The text in {path.name} cannot be decoded. Name its code page with the "
                "`encoding` option, such as cp1252."
            ) from error
        raise InputError(
            f"{path.name} is damaged, or not of the format that its name announces ({cause})."
        ) from error
    if not table.lines:
        raise InputError(f"{path.name} has no rows under its header.")
    return table


def _read(path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None) -> Table:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        # Exports named .xls are often text, and workbooks are sometimes named .csv.
        is_workbook = file.read(4) in _WORKBOOK_STARTS
    if is_workbook:
        from semitrial.trial.workbook import read_workbook

        return read_workbook(path, wanted, sheet)
    if suffix in _R:
        from semitrial.trial.r_data import read_r

        return read_r(path, wanted, sheet, encoding)
    if sheet is not None:
        raise InputError(f"`sheet` is for workbooks and R files, and {path.name} is neither.")
    if suffix in {".parquet", ".pq"}:
        return _read_parquet(path)
    if suffix in _READSTAT:
        return _read_readstat(path, _READSTAT[suffix], encoding)
    return read_delimited(path, wanted, encoding)


def _read_parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        check_size(path.name, file.metadata.num_rows, file.metadata.num_columns)
        data = file.read()
    return from_columns(path.name, data.column_names, len(data), lambda i: data[i].to_pylist())


def _read_readstat(path: Path, reader: str, encoding: str | None) -> Table:
    import pyreadstat

    from semitrial.trial.frames import frame_table

    # ReadStat would give the rows that are left. A transport file is made of 80-byte records.
    if reader == "read_xport" and path.stat().st_size % 80:
        raise InputError(f"{path.name} is damaged: it is cut short, or not a SAS transport file.")
    encoding = encoding and codecs.lookup(encoding).name  # ReadStat knows fewer aliases
    read = getattr(pyreadstat, reader)
    _, about = read(str(path), metadataonly=True, encoding=encoding)
    check_size(path.name, about.number_rows or 0, about.number_columns)
    # A transport file does not say how many rows it has.
    most = min(limits.ROWS, limits.FILE_CELLS // max(about.number_columns, 1))
    frame, about = read(str(path), encoding=encoding, row_limit=most + 1)
    table = frame_table(frame, path.name)
    table.value_labels = {
        about.column_names.index(name): {cell(code): label for code, label in labels.items()}
        for name, labels in about.variable_value_labels.items()
    }
    return table
