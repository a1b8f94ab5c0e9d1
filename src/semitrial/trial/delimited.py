"""Text tables, in the encodings and with the separators that people save them in."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from semitrial.errors import InputError
from semitrial.trial.table import HEAD_ROWS, Row, Table, from_rows

# In order of preference: a file of semicolons may hold as many decimal commas.
_DELIMITERS = "\t;|, "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXCEL_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def read_delimited(path: Path, wanted: Sequence[str], encoding: str | None) -> Table:
    encoding, notes = _encoding(path, encoding)
    with path.open(encoding=encoding, newline="") as text:
        head = list(islice(text, 2 * HEAD_ROWS))
        if any("\0" in line for line in head):
            raise InputError(f"{path.name} is not text, nor of a format that its name announces.")
        declared = _EXCEL_SEPARATOR.fullmatch(head[0]) if head else None
        delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda d: _fit(head, d))
        text.seek(0)
        rows = islice(_rows(path.name, text, delimiter), bool(declared), None)
        table = from_rows(path.name, rows, wanted, "line")
    table.delimiter = delimiter
    table.notes[:0] = notes
    return table


def _encoding(path: Path, given: str | None) -> tuple[str, list[str]]:
    with path.open("rb") as file:
        start = file.read(4096)
    certain = next((name for mark, name in _MARKS if start.startswith(mark)), given)
    if certain is None:
        for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high_bytes.count(0) > len(start) / 4:
                certain = name
    if certain:
        if line := _first_undecodable_line(path, certain):
            raise InputError(f"{path.name}, line {line} is not valid {certain} text.")
        return certain, []
    if not _first_undecodable_line(path, "utf-8"):
        return "utf-8", []
    if line := _first_undecodable_line(path, "cp1252"):
        raise InputError(
            f"{path.name}, line {line} is neither UTF-8 nor Windows-1252 text. Name its code page "
            "with the `encoding` option, such as cp1250."
        )
    return "cp1252", [
        "The file is not UTF-8 and was read as Windows-1252. If labels look wrong, name its code "
        "page with the `encoding` option."
    ]


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1250.") from None
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as file:
        try:
            while block := file.read(1 << 20):
                line += decoder.decode(block).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        except UnicodeError:
            return line
    return None


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    # Ctrl-Z ends some files from DOS programs.
    lines = (line.rstrip("\x1a") for line in lines)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _fit(head: Sequence[str], delimiter: str) -> int:
    """How many rows this separator splits into one and the same number of fields."""
    try:
        widths = Counter(len(cells) for cells in _split(head, delimiter) if len(cells) > 1)
    except csv.Error:
        return 0
    if not widths:
        return 0
    usual, count = widths.most_common(1)[0]
    # A header over R's row names is one field short. Spaces also stand in titles and labels, so
    # they must do clearly better than a real separator.
    count += bool(widths[usual - 1])
    return count * 2 - (1 if delimiter == " " else 0)


def _rows(file: str, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    line = 1
    try:
        for cells in _split(lines, delimiter):
            joined = "".join(cells)
            breaks = len(re.findall(r"\r\n?|\n", joined)) if "\n" in joined or "\r" in joined else 0
            if breaks and _swallows_rows(cells, delimiter):
                raise csv.Error("a quotation mark is not closed, and takes in the rows below")
            yield Row(line, cells)
            line += 1 + breaks
    except csv.Error as error:
        raise InputError(f"{file}, line {line} cannot be read: {error}.") from None


def _swallows_rows(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what looks like a whole row."""
    inner = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in inner)
