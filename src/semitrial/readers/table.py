"""A trial file's cells, before any meaning is given to them."""

import pickle
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

from semitrial.base import limits
from semitrial.base.labels import label_key, tidy
from semitrial.errors import InputError, counted, listing, suggestion
from semitrial.words import Note, message

Cell: TypeAlias = str | float  # an empty cell is ""
HEAD_ROWS = 100  # the header is looked for in this many rows
_CHUNK_CELLS = 200_000
_DIGITS = re.compile(r"\s*-?\d[\d.,]*\s*")


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]


class ColumnError(InputError):
    """A named column is absent. It keeps the name, so that a study can point to its place."""

    def __init__(self, text: str, column: str):
        super().__init__(text)
        self.column = column


@dataclass
class Sheet:
    """One table of a file in any format. Its columns are unpacked only when they are asked for."""

    file: str
    headers: list[str]
    lines: Sequence[int]  # where each row stands in the file
    cells: Callable[[int], list[Cell]]  # a column's cells, by its position
    unit: str = "row"  # what messages call an entry of `lines`
    delimiter: str | None = None
    is_encoding_guessed: bool = False
    has_row_names: bool = False  # in a first field that the header lacks
    value_labels: Mapping[int, Mapping[Cell, str]] = field(default_factory=dict)
    column_labels: dict[int, str] = field(default_factory=dict)  # variable labels, by position
    dates: Collection[int] = ()  # columns of numbers that the file declares to be dates
    units: Mapping[int, str] = field(default_factory=dict)  # of numbers declared to be durations
    notes: list[Note] = field(default_factory=list)
    widths: Mapping[int, int] = field(default_factory=dict)  # bytes in a stored number, if known
    unreadable: Mapping[int, str] = field(default_factory=dict)  # why a column cannot be used

    def has(self, name: str) -> bool:
        return label_key(name) in map(label_key, self.headers)

    def find(self, name: str) -> int:
        """A column's position. Letter case counts only where it tells two headers apart."""
        exact = [i for i, header in enumerate(self.headers) if header == tidy(name)]
        places = exact or [i for i, h in enumerate(self.headers) if label_key(h) == label_key(name)]
        if not places or not name.strip():
            named = [header for header in self.headers if header]
            hint = f" {message('reading.windows_1252')}" if self.is_encoding_guessed else ""
            raise ColumnError(
                f"{self.file} has no column {name!r}. {suggestion(name, named)}{hint}", name
            )
        if places[0] in self.unreadable:
            raise ColumnError(self.unreadable[places[0]], name)
        if any(self.cells(other) != self.cells(places[0]) for other in places[1:]):
            raise ColumnError(
                f"{self.file} has {len(places)} different columns named {name!r}, at positions "
                f"{', '.join(str(i + 1) for i in places)}. Rename all but one.",
                name,
            )
        return places[0]

    def take(self, rows: Sequence[int]) -> "Sheet":
        """These rows, with empty cells for the row -1."""

        def cells(column: int) -> list[Cell]:
            every = [*self.cells(column), ""]
            return [every[row] for row in rows]

        return replace(self, lines=[self.lines[row] for row in rows], cells=cells)

    def fault(self, column: int, row: int, value: Cell, problem: str) -> InputError:
        place = f"{self.file}, column {self.headers[column]!r}, {self.unit} {self.lines[row]}"
        return InputError(f"{place}: {tidy(value)[:80]!r} {problem}")


def filled(cells: Iterable[Cell]) -> int:
    return sum(not isinstance(cell, str) or bool(cell.strip()) for cell in cells)


def header_position(head: Sequence[Row], wanted: Sequence[str]) -> int:
    """The row that names most of the wanted columns, or else the fullest above the numbers."""
    keys = {label_key(name) for name in wanted}
    named = [len(keys.intersection(map(label_key, row.cells))) for row in head]
    if max(named) >= 2:
        return named.index(max(named))
    counts = [filled(row.cells) for row in head]
    full = [index for index, count in enumerate(counts) if count > 0.6 * max(counts)]
    numeric = (i for i in full if any(_DIGITS.fullmatch(str(cell)) for cell in head[i].cells))
    above = full[: full.index(next(numeric, full[0]))]
    return max(above, key=counts.__getitem__, default=full[0])


def from_rows(file: str, rows: Iterable[Row], wanted: Sequence[str], unit: str) -> Sheet:
    """Find the header in a sheet or text file, and keep the rows under it."""
    rows = filter(_has_content, rows)
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError(f"{file} is empty.")
    position = header_position(head, wanted)
    header, first = head[position], head[position + 1 :]
    headers = [tidy(cell) for cell in header.cells]
    notes: list[Note] = []
    if position:
        notes.append(message("reading.title", unit=unit, line=header.line))
    if row_names := _has_row_names(first, len(headers)):
        headers.insert(0, "")
        notes.append(message("reading.row_names"))
    limits.at_most(len(headers), limits.FILE_COLUMNS, f"columns in {file}")

    usual = Counter(len(row.cells) for row in first or head).most_common(1)[0][0]
    body = _aligned(file, chain(first, rows), headers, usual, unit, notes)
    lines: list[int] = []
    # A Python object for each cell would take several times the file's size, so cells are pickled.
    # They share one buffer, because the memory of many small ones is not returned to the system.
    packed = bytearray()
    pieces: list[list[slice]] = [[] for _ in headers]
    while chunk := list(islice(iter(body), max(1, _CHUNK_CELLS // len(headers)))):
        lines += [row.line for row in chunk]
        check_size(file, len(lines), len(headers))
        columns = zip(*(row.cells for row in chunk), strict=True)
        for places, column in zip(pieces, columns, strict=True):
            start = len(packed)
            packed += pickle.dumps(column)
            places.append(slice(start, len(packed)))

    def cells(column: int) -> list[Cell]:
        return [*chain.from_iterable(pickle.loads(packed[place]) for place in pieces[column])]

    return Sheet(file, headers, lines, cells, unit, has_row_names=row_names, notes=notes)


def _has_content(row: Row) -> bool:
    for cell in row.cells:  # noqa: SIM110, since any() takes twice as long over a large file
        if cell != "" and str(cell).strip():
            return True
    return False


def check_size(file: str, rows: int, columns: int) -> None:
    limits.at_most(rows, limits.ROWS, f"rows in {file}")
    limits.at_most(columns, limits.FILE_COLUMNS, f"columns in {file}")
    limits.at_most(rows * columns, limits.FILE_CELLS, f"cells in {file}", "Remove unused columns.")


def _has_row_names(rows: Sequence[Row], width: int) -> bool:
    """R's write.table gives the row names no header field."""
    return (
        all(len(row.cells) == width + 1 for row in rows)
        and len({row.cells[0] for row in rows}) == len(rows)
        and filled(row.cells[-1] for row in rows) > 0
    )


def _aligned(
    file: str, rows: Iterable[Row], headers: list[str], usual: int, unit: str, notes: list[Note]
) -> Iterable[Row]:
    """Rows of the header's width. A row that might have shifted is refused, never padded."""
    width = len(headers)
    named = max((index + 1 for index, header in enumerate(headers) if header), default=0)
    footer: list[Row] = []
    for row in rows:
        size = len(row.cells)
        if size == width == usual and not footer:
            yield row
            continue
        # Empty fields at a row's end can hide one too many or too few before them.
        hidden = size > max(usual, named) or (size < usual and not filled(row.cells[named - 1 :]))
        if size < named and filled(row.cells) == 1:
            footer.append(row)
        elif footer or hidden or size < named or filled(row.cells[width:]):
            line, cells = footer[0] if footer else row
            expected = f"the header has {width}" if usual == len(cells) else f"most have {usual}"
            raise InputError(
                f"{file}, {unit} {line} has {counted(len(cells), 'field')}, but {expected}: "
                f"{listing(cells, 8)}. Give every row all its fields, and quote a value that holds "
                "the separator."
            )
        elif size == width:
            yield row
        else:
            yield Row(row.line, [*row.cells[:width], *[""] * (width - size)])
    if footer:
        notes.append(message("reading.footer", unit=unit, line=footer[0].line))
