"""Excel and OpenDocument workbooks, through calamine.

An .xlsx file is a zip archive, which is checked first, and repaired if calamine refuses it.
"""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError

from semitrial.base import limits
from semitrial.base.labels import label_key
from semitrial.errors import InputError
from semitrial.readers.cells import cell, choose_table, has_columns
from semitrial.readers.table import HEAD_ROWS, Row, Sheet, check_size, filled, from_rows
from semitrial.words import message

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>(?!</)')
_ERROR_CELL = re.compile(
    rb'(<(?:\w+:)?c [^>]*t="e"[^>/]*>(?:(?!</(?:\w+:)?c>).)*?<(?:\w+:)?v>)[^<]*'
)
_DURATION = re.compile(rb'(numFmtId)="46"|(formatCode)="[^"]*\[[hms]+\][^"]*"', re.IGNORECASE)


def read_workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> Sheet:
    try:
        return _read(path, wanted, sheet, *_open(path))
    except OverflowError:  # a large number in a cell with the format of a duration
        if not zipfile.is_zipfile(path):
            raise
    copy = _repacked(path, without_durations=True)
    table = _read(path, wanted, sheet, *_sheets(path.name, copy, _sheet_areas(path)))
    table.notes.append(message("reading.durations"))
    return table


def _read(
    path: Path,
    wanted: Sequence[str],
    sheet: str | None,
    sheets: Mapping[str, CalamineSheet],
    faults: Mapping[str, Exception],
) -> Sheet:
    heads = {
        name: [cell(value) for row in islice(content.iter_rows(), HEAD_ROWS) for value in row]
        for name, content in sheets.items()
        if content.height and content.width
    }
    usable = {name: head for name, head in heads.items() if filled(head)}
    is_found = any(has_columns(head, wanted) for head in usable.values())
    for name, fault in faults.items():
        if label_key(name) == label_key(sheet) if sheet else not is_found:
            raise fault
    chosen = choose_table(path, usable, wanted, sheet)
    grid = sheets[chosen].to_python(skip_empty_area=False)
    last_merged = _fill_down(grid, sheets[chosen])
    rows = (Row(number, [*map(cell, row)]) for number, row in enumerate(grid, start=1))
    table = from_rows(path.name, rows, wanted, "row")
    if faults and sheet is None:
        table.notes.insert(0, message("reading.unreadable_sheets", names=list(faults)))
    if len(heads) + len(faults) > 1:
        table.notes.insert(0, message("reading.chosen_sheet", name=chosen))
    if table.lines and last_merged >= table.lines[0]:
        table.notes.append(message("reading.merged_cells"))
    return table


def _open(path: Path) -> tuple[dict[str, CalamineSheet], dict[str, Exception]]:
    """The sheets that can be read, and what is wrong with each of the others."""
    if is_archive := zipfile.is_zipfile(path):
        _check_archive(path)
    areas = _sheet_areas(path) if is_archive else {}
    try:
        with path.open("rb") as file:
            sheets, faults = _sheets(path.name, file, areas)
        if not is_archive or all(isinstance(fault, InputError) for fault in faults.values()):
            return sheets, faults
    except CalamineError as error:
        if isinstance(error, PasswordError) or _is_encrypted(path):
            raise InputError(f"{path.name} has a password. Save a copy without one.") from None
        if not is_archive:
            raise
    return _sheets(path.name, _repacked(path), areas)


def _is_encrypted(path: Path) -> bool:
    return "EncryptedPackage".encode("utf-16-le") in path.read_bytes()


def _sheets(
    name: str, file: IO[bytes], areas: Mapping[str, int]
) -> tuple[dict[str, CalamineSheet], dict[str, Exception]]:
    workbook = CalamineWorkbook.from_filelike(file)
    sheets, faults = {}, dict[str, Exception]()
    remedy = "Delete stray cells far from the table, and unused columns."
    for title in workbook.sheet_names:
        try:
            limits.at_most(areas.get(title, 0), limits.FILE_CELLS, f"cells in {name}", remedy)
            content = workbook.get_sheet_by_name(title)
            check_size(name, content.height, content.width)
            sheets[title] = content
        except (CalamineError, InputError) as error:
            faults[title] = error
    return sheets, faults


def _fill_down(grid: list[list[Any]], sheet: CalamineSheet) -> int:
    """Copy each merged cell down its rows. Returns the number of the last row changed, or 0."""
    last = 0
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in range(top + 1, min(bottom + 1, len(grid))):
            if left < len(grid[top]) and grid[top][left] != "":
                grid[row][left] = grid[top][left]
                last = max(last, row + 1)
    return last


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.at_most(unpacked, limits.FILE_BYTES, f"bytes in {path.name} once unpacked")
        names = [name.lower() for name in archive.namelist()]
    if not any("workbook." in name or name == "content.xml" for name in names):
        raise InputError(f"{path.name} is a zip archive, but not a workbook. Unpack it first.")


def _sheet_areas(path: Path) -> dict[str, int]:
    """The cells up to each sheet's last filled row and column, all of which calamine allocates."""
    with zipfile.ZipFile(path) as archive:
        areas = {
            PurePosixPath(name).name: _area(archive, name)
            for name in archive.namelist()
            if name.startswith("xl/worksheets/") and name.endswith(".xml")
        }
        if max(areas.values(), default=0) <= limits.FILE_CELLS:
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    files = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    return {
        sheet.get("name", ""): areas.get(files.get(link, ""), 0)
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _repacked(path: Path, without_durations: bool = False) -> io.BytesIO:
    """A copy without what calamine refuses.

    That is an archive with inconsistent time stamps, or one of Excel's newer errors, like #SPILL!.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as out:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if name.startswith("xl/worksheets/"):
                content = _ERROR_CELL.sub(rb"\1#N/A", content)
            elif name == "xl/styles.xml" and without_durations:
                content = _DURATION.sub(rb'\1\2="0"', content)
            out.writestr(name, content)
    copy.seek(0)
    return copy


def _area(archive: zipfile.ZipFile, name: str) -> int:
    rows, letters, tail = 0, {b"A"}, b""
    with archive.open(name) as xml:
        while block := xml.read(1 << 22):
            if cells := _FILLED_CELL.findall(tail + block):
                rows = int(cells[-1][1])
                letters.update(column for column, _ in cells)
            tail = block[-200:]
    return rows * max(reduce(lambda n, c: 26 * n + c - 64, column, 0) for column in letters)
