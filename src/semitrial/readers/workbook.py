"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError

from semitrial.base import limits
from semitrial.base.labels import label_key
from semitrial.errors import InputError, listing
from semitrial.readers import archive
from semitrial.readers.cells import cell, choose, has_all
from semitrial.readers.table import HEAD_ROWS, Row, Sheet, check_size, filled, from_rows


def read_workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> Sheet:
    try:
        return _read(path, wanted, sheet, *_open(path))
    except OverflowError:  # a large number in a cell with the format of a duration
        if not zipfile.is_zipfile(path):
            raise
    copy = archive.repacked(path, without_durations=True)
    table = _read(path, wanted, sheet, *_sheets(path.name, copy, archive.sheet_areas(path)))
    table.notes.append("Cells with the format of a duration were read as numbers of days.")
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
    is_found = any(has_all(head, wanted) for head in usable.values())
    for name, fault in faults.items():
        if label_key(name) == label_key(sheet) if sheet else not is_found:
            raise fault
    chosen = choose(path, usable, wanted, sheet)
    grid = sheets[chosen].to_python(skip_empty_area=False)
    last_merged = _fill_down(grid, sheets[chosen])
    rows = (Row(number, [*map(cell, row)]) for number, row in enumerate(grid, start=1))
    table = from_rows(path.name, rows, wanted, "row")
    if faults and sheet is None:
        table.notes.insert(0, f"Sheet {listing(faults)} cannot be read, and was passed over.")
    if len(heads) + len(faults) > 1:
        table.notes.insert(0, f"Read sheet {chosen!r}.")
    if table.lines and last_merged >= table.lines[0]:
        table.notes.append("A cell merged over several rows gave its value to each of them.")
    return table


def _open(path: Path) -> tuple[dict[str, CalamineSheet], dict[str, Exception]]:
    """The sheets that can be read, and what is wrong with each of the others."""
    if is_archive := zipfile.is_zipfile(path):
        archive.check_archive(path)
    areas = archive.sheet_areas(path) if is_archive else {}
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
    return _sheets(path.name, archive.repacked(path), areas)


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
