"""Text tables, in the encodings and with the separators that people save them in."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from semitrial.base import limits
from semitrial.base.labels import label_key
from semitrial.errors import InputError
from semitrial.readers.table import HEAD_ROWS, Row, Sheet, from_rows
from semitrial.words import message

# In order of preference: a file of semicolons may hold as many decimal commas.
_DELIMITERS = "\t;|, "
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXCEL_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


class _Undecodable(InputError):
    """Some text cannot be decoded. The columns without such text can still be used."""

    def __init__(self, text: str, nearest: str = "utf-8"):
        super().__init__(text)
        self.nearest = nearest


def read_delimited(path: Path, wanted: Sequence[str], encoding: str | None) -> Sheet:
    problem = None
    try:
        encoding, is_guessed = _encoding(path, encoding)
    except _Undecodable as error:
        encoding, is_guessed, problem = error.nearest, False, error
    # The default would refuse a long text in a column that is not used.
    csv.field_size_limit(max(csv.field_size_limit(), limits.FILE_BYTES))
    with path.open(encoding=encoding, errors="replace", newline="") as text:
        head = list(islice(text, 2 * HEAD_ROWS))
        if binary := [number for number, line in enumerate(head, start=1) if "\0" in line]:
            raise _not_text(path, binary[0])
        declared = _EXCEL_SEPARATOR.fullmatch(head[0]) if head else None
        delimiter = (
            declared[1]
            if declared
            else max(_DELIMITERS, key=lambda d: _separator_score(head, d, wanted))
        )
        text.seek(0)
        rows = islice(_rows(path.name, text, delimiter), bool(declared), None)
        table = from_rows(path.name, rows, wanted, "line")
    if delimiter == "," and table.has_row_names and _may_be_decimal_commas(head):
        raise InputError(
            f"{path.name}, line {table.lines[0]} and those below have one field more than the "
            "header. Quote numbers with a decimal comma, or give a column of row names a header."
        )
    table.delimiter, table.is_encoding_guessed = delimiter, is_guessed
    if is_guessed:
        table.notes.insert(0, message("reading.windows_1252"))
    if problem:
        if "\ufffd" in "".join(table.headers) and not (wanted and all(map(table.has, wanted))):
            raise problem
        texts = ("".join(map(str, table.cells(column))) for column in range(len(table.headers)))
        table.unreadable = {i: str(problem) for i, text in enumerate(texts) if "\ufffd" in text}
    return table


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1250.") from None


def _not_text(path: Path, line: int) -> InputError:
    return InputError(
        f"{path.name} is not text (line {line} holds a NUL byte), and its name announces no other "
        "format that can be read. Unpack a compressed file first."
    )


def _may_be_decimal_commas(head: Sequence[str]) -> bool:
    """An unquoted decimal comma adds a field to each row, as R's row names do."""
    text = "".join(head[1:])
    return bool(re.search(r"\d,\d", text)) and not re.search(r'\d\.\d|^"[^"]*",', text)


def _encoding(path: Path, given: str | None) -> tuple[str, bool]:
    """The file's encoding, and whether it is only a guess."""
    with path.open("rb") as file:
        start = file.read(4096)
    certain = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), given)
    if certain is None:
        for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high_bytes.count(0) > len(start) / 4:
                certain = name
    if certain:
        if line := _first_undecodable_line(path, certain):
            error = _Undecodable(f"{path.name}, line {line} is not valid {certain} text.", certain)
            is_wide = codecs.lookup(certain).name.startswith(("utf-16", "utf-32"))
            raise InputError(str(error)) if is_wide else error
        return certain, False
    if not (not_utf8 := _first_undecodable_line(path, "utf-8")):
        return "utf-8", False
    if b"\0" in start:
        raise _not_text(path, 1 + start[: start.index(0)].count(b"\n"))
    if line := _first_undecodable_line(path, "cp1252"):
        raise _Undecodable(
            f"{path.name}, line {line} is neither UTF-8 nor Windows-1252 text. Name its code page "
            "with the `encoding` option, such as cp1250."
        )
    if line := _first_utf8_line(path):
        # Read in either one, a label would have two spellings and become two levels.
        raise _Undecodable(
            f"{path.name} mixes encodings: line {line} is UTF-8 and line {not_utf8} is not. Save "
            "it in one, or name its code page with the `encoding` option."
        )
    return "cp1252", True


def _first_utf8_line(path: Path) -> int | None:
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            if not line.isascii() and "\ufffd" not in line.decode("utf-8", "replace"):
                return number
    return None


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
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


def _separator_score(head: Sequence[str], delimiter: str, wanted: Sequence[str]) -> tuple[int, int]:
    """How many wanted names this separator finds in a row; and how many rows it splits alike."""
    try:
        rows = [cells for cells in _split(head, delimiter) if len(cells) > 1]
    except csv.Error:
        return 0, 0
    if not rows:
        return 0, 0
    keys = set(map(label_key, wanted))
    named = max(len(keys.intersection(map(label_key, cells))) for cells in rows[:20])
    widths = Counter(map(len, rows))
    usual, count = widths.most_common(1)[0]
    # A header over R's row names is one field short. Spaces also stand in titles and labels, so
    # they must do clearly better than a real separator.
    count += bool(widths[usual - 1])
    return named if named > 1 else 0, count * 2 - (delimiter == " ")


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
