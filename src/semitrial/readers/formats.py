"""Open a trial file of any supported format. Each library is imported only for its own files."""

import re
from collections.abc import Sequence
from pathlib import Path

from semitrial.base import limits
from semitrial.base.quoting import printable
from semitrial.errors import InputError
from semitrial.readers.delimited import check_encoding, read_delimited
from semitrial.readers.table import Sheet

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_R = {".rds", ".rda", ".rdata"}
_STATISTICAL = {".sas7bdat", ".dta", ".sav", ".zsav"}
# ReadStat says "invalid file, or file has unsupported features" of any damage.
_UNSUPPORTED = re.compile(r"unsupported(?! features)|not supported|not implemented", re.IGNORECASE)
_UNSUPPORTED_ERRORS = NotImplementedError, RecursionError, MemoryError, OverflowError, UnicodeError
_STATA_START = re.compile(rb"<stata_dta>|.[\x01\x02]\x01")


def check_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"There is no trial file at {path}.")
    limits.at_most(path.stat().st_size, limits.FILE_BYTES, f"bytes in {path.name}")


def read_table(
    path: Path, wanted: Sequence[str] = (), sheet: str | None = None, encoding: str | None = None
) -> Sheet:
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
        raise _explained(path, error) from error
    if not table.lines:
        raise InputError(f"{path.name} has no rows under its header.")
    return table


def read_joined(
    path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None
) -> Sheet:
    if not path.is_file():
        raise InputError(f"There is no file to `join` at {path}.")
    try:
        return read_table(path, wanted, sheet, encoding)
    except InputError as error:
        raise InputError(str(error).replace("`sheet`", "`join_sheet`")) from error


def _explained(path: Path, error: Exception) -> InputError:
    cause = printable(" ".join(str(error).split())[:200]) or type(error).__name__
    with path.open("rb") as file:
        start = file.read(64)
    if b"ENCRYPTED" in start:
        return InputError(f"{path.name} has a password. Save a copy without one.")
    # ReadStat takes the first byte of any file for the number of a Stata release.
    is_misnamed = path.suffix.lower() == ".dta" and not _STATA_START.match(start)
    if isinstance(error, _UNSUPPORTED_ERRORS) or (_UNSUPPORTED.search(cause) and not is_misnamed):
        return InputError(
            f"{path.name} holds something that semitrial cannot read ({cause}). Save the trial's "
            "table alone, as CSV."
        )
    return InputError(
        f"{path.name} is damaged, or not of the format that its name announces ({cause})."
    )


def _read(path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None) -> Sheet:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        # Exports named .xls are often text, and workbooks are sometimes named .csv.
        is_workbook = file.read(4) in _WORKBOOK_STARTS
    if is_workbook:
        from semitrial.readers.workbook import read_workbook

        return read_workbook(path, wanted, sheet)
    if suffix in _R:
        from semitrial.readers.r_data import read_r

        return read_r(path, wanted, sheet, encoding)
    if suffix == ".xpt":
        from semitrial.readers.statistical import read_transport

        return read_transport(path, wanted, sheet, encoding)
    if sheet is not None:
        raise InputError(
            f"`sheet` is for workbooks, R files and SAS transport files, and {path.name} is none."
        )
    if suffix in {".parquet", ".pq"}:
        from semitrial.readers.parquet import read_parquet

        return read_parquet(path)
    if suffix in _STATISTICAL:
        from semitrial.readers.statistical import read_statistical

        return read_statistical(path, encoding)
    return read_delimited(path, wanted, encoding)
