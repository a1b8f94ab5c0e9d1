"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Sequence
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook

from semitrial.base import limits
from semitrial.trial.cells import cell, choose
from semitrial.trial.table import HEAD_ROWS, Row, Table, check_size, filled, from_rows

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>(?!</)')


def read_workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    if zipfile.is_zipfile(path):
        _check_archive(path)
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
    heads = {}
    for name, content in sheets.items():
        if content.height and content.width:
            check_size(path.name, content.height, content.width)
            heads[name] = [cell(v) for row in islice(content.iter_rows(), HEAD_ROWS) for v in row]
    chosen = choose(path, {k: head for k, head in heads.items() if filled(head)}, wanted, sheet)
    grid = sheets[chosen].to_python(skip_empty_area=False)
    last_merged = _fill_down(grid, sheets[chosen])
    rows = (Row(number, [*map(cell, row)]) for number, row in enumerate(grid, start=1))
    table = from_rows(path.name, rows, wanted, "row")
    if len(heads) > 1:
        table.notes.insert(0, f"Read sheet {chosen!r}.")
    if table.lines and last_merged >= table.lines[0]:
        table.notes.append("A cell merged over several rows gave its value to each of them.")
    return table


def _check_archive(path: Path) -> None:
    """Refuse a workbook past the limits before calamine, which allocates a sheet's whole area."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.at_most(unpacked, limits.FILE_BYTES, f"bytes in {path.name} once unpacked")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                rows, letters, tail = 0, {b"A"}, b""
                with archive.open(name) as xml:
                    while block := xml.read(1 << 22):
                        if found := _FILLED_CELL.findall(tail + block):
                            rows = int(found[-1][1])
                            letters.update(column for column, _ in found)
                        tail = block[-200:]
                columns = max(reduce(lambda n, c: 26 * n + c - 64, each, 0) for each in letters)
                remedy = "Delete stray cells far from the table, and unused columns."
                limits.at_most(rows * columns, limits.FILE_CELLS, f"cells in {path.name}", remedy)


def _fill_down(grid: list[list[Any]], sheet: CalamineSheet) -> int:
    """Copy each merged cell down its rows. Returns the number of the last row changed, or 0."""
    last = 0
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in range(top + 1, min(bottom + 1, len(grid))):
            if left < len(grid[top]) and grid[top][left] != "":
                grid[row][left] = grid[top][left]
                last = max(last, row + 1)
    return last
