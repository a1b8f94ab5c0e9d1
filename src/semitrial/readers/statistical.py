"""SAS, Stata and SPSS files, through ReadStat.

ReadStat gives up on a whole file for one value that it cannot convert. Such a file is read again
as it is stored, and converted column by column, so that only the use of that column is refused.
"""

import codecs
import mmap
import re
import struct
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import pyreadstat

from semitrial.base import limits
from semitrial.base.labels import tidy
from semitrial.errors import InputError
from semitrial.readers.cells import cell, choose_table, frame_table, undecodable, variable_labels
from semitrial.readers.table import Sheet, check_size
from semitrial.words import message

_READERS = {
    ".xpt": pyreadstat.read_xport,
    ".sas7bdat": pyreadstat.read_sas7bdat,
    ".dta": pyreadstat.read_dta,
    ".sav": pyreadstat.read_sav,
    ".zsav": pyreadstat.read_sav,
}
_BYTES = "iso8859-1"  # gives each byte a character, so that it never fails and can be undone
_UNCONVERTED = (pyreadstat.ReadstatError, OverflowError, ValueError)

# The display formats of dates: Stata's, then SAS's and SPSS's. pyreadstat converts only some.
_DATE_FORMAT = re.compile(
    r"%-?(?:t[dwmqhy].*|d.*|t[cC](?:.*[DdNnYy].*)?)"
    r"|(?:[AEJS]?DATE|DATETIME|DATEAMPM|DTDATE|(?:WORD|WEEK)DAT|NLDAT[EM]|(?:[BE]|IS)8601D|JULIAN"
    r"|DDMMYY|MMDDYY|YYMMDD|MONYY|YYMON|MMYY|YYMM|YYQ|QYR|MOYR|WKYR|YMDHMS)[A-Z]?[\d.]*"
)
_DAY = 86_400  # seconds

Read = Callable[..., tuple[Any, Any]]

# SAS transport files are made of records of 80 bytes.
_RECORD = 80
_LIBRARY_HEADER = 3 * _RECORD
# Versions 5 and 8. Files that were put end to end have a library header each.
_TRANSPORT_HEADER = re.compile(
    rb"HEADER RECORD\*{7}(LIBRARY|LIBV8  |MEMBER |MEMBV8 |OBS    |OBSV8  ) HEADER RECORD!{7}"
)

_STATA_START = re.compile(rb"<stata_dta><header><release>(\d+)</release><byteorder>([LM])SF")
_FIRST_UNICODE = 118
_OFFSETS, _STRLS = 14, 10  # the entries in a Stata file's map, and which is for the long strings


def read_transport(
    path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None
) -> Sheet:
    members = _members(path)
    if len(members) == 1 and sheet is None:
        return read_statistical(path, encoding)
    heads = {name: member.columns for name, member in members.items()}
    chosen = choose_table(path, heads, wanted, sheet)
    with tempfile.TemporaryDirectory() as folder:
        alone = Path(folder) / path.name
        alone.write_bytes(members[chosen].as_file(path))
        table = read_statistical(alone, encoding)
    if len(members) > 1:
        table.notes.append(message("reading.chosen_data_set", name=chosen))
    return table


def read_statistical(path: Path, encoding: str | None) -> Sheet:
    encoding = encoding and codecs.lookup(encoding).name  # ReadStat knows fewer aliases
    suffix = path.suffix.lower()
    read = partial(_READERS[suffix], str(path))
    _, metadata = read(metadataonly=True, encoding=_BYTES)
    check_size(path.name, metadata.number_rows or 0, metadata.number_columns)
    # A transport file does not say how many rows it has.
    most = min(limits.ROWS, limits.FILE_CELLS // max(metadata.number_columns, 1)) + 1
    try:
        frame, metadata = read(encoding=encoding, row_limit=most)
        _restore_days(frame, partial(read, encoding=encoding, row_limit=most), suffix)
        table = _table(path.name, frame, metadata)
    except _UNCONVERTED:
        encodings = [encoding, "utf-8"] if encoding else ["utf-8", *_declared_encodings(path, read)]
        with tempfile.TemporaryDirectory() as folder:
            if suffix == ".dta" and (content := _with_raw_long_strings(path)):
                (copy := Path(folder) / path.name).write_bytes(content)
                read = partial(_READERS[suffix], str(copy))
            table = _by_column(path.name, partial(read, encoding=_BYTES, row_limit=most), encodings)
    if suffix in {".xpt", ".sas7bdat"}:
        table.widths = dict(enumerate(metadata.variable_storage_width.values()))
    return table


def _table(file: str, frame: Any, metadata: Any) -> Sheet:
    table = frame_table(frame, file)
    table.value_labels = {
        metadata.column_names.index(name): {cell(code): label for code, label in labels.items()}
        for name, labels in metadata.variable_value_labels.items()
    }
    table.column_labels = variable_labels(metadata.column_labels)
    formats = (metadata.original_variable_types.get(name) for name in metadata.column_names)
    table.dates = {i for i, form in enumerate(formats) if _DATE_FORMAT.fullmatch(form or "")}
    return table


def _restore_days(frame: Any, read: Read, suffix: str) -> None:
    """pyreadstat makes a time of day of every duration, so that 30 hours would be read as 6."""
    objects = [name for name, dtype in frame.dtypes.items() if str(dtype) == "object"]
    if clocks := [name for name in objects if time in map(type, frame[name])]:
        stored = read(usecols=clocks, disable_datetime_conversion=True)[0]
        for name in clocks:
            seconds = stored[name] / (1000 if suffix == ".dta" else 1)
            frame[name] = [
                timedelta(seconds=length) if length < 0 or length >= _DAY else clock
                for clock, length in zip(frame[name], seconds, strict=True)
            ]


def _declared_encodings(path: Path, read: Read) -> list[str]:
    if path.suffix.lower() == ".dta":
        return [] if _is_unicode_stata(path) else ["cp1252"]
    with suppress(*_UNCONVERTED, LookupError):
        return [codecs.lookup(read(metadataonly=True)[1].file_encoding or "utf-8").name]
    return []


def _by_column(file: str, read: Read, encodings: Sequence[str]) -> Sheet:
    frame, metadata = read(disable_datetime_conversion=True)
    names = metadata.column_names
    is_text = {name: metadata.readstat_variable_types[name] == "string" for name in names}
    for name, column in _with_dates(read, [name for name in names if not is_text[name]]).items():
        frame[name] = column
    _restore_days(frame, read, Path(file).suffix.lower())
    unreadable = {}
    for position, name in enumerate(names):
        labels = metadata.variable_value_labels.get(name, {})
        values = [*labels, *labels.values(), *(frame[name].unique() if is_text[name] else ())]
        texts = [text for text in values if isinstance(text, str)]
        if (decoded := _decoded(texts, encodings)) is None:
            unreadable[position] = undecodable(file, name, encodings[0])
            continue
        if is_text[name]:
            frame[name] = frame[name].map(decoded)
        if labels:
            metadata.variable_value_labels[name] = {
                decoded.get(code, code): decoded[label] for code, label in labels.items()
            }
    table = _table(file, frame, metadata)
    table.headers = [tidy((_decoded([name], encodings) or {}).get(name, name)) for name in names]
    table.column_labels = variable_labels(
        label and (_decoded([label], encodings) or {}).get(label)
        for label in metadata.column_labels
    )
    table.unreadable = unreadable
    return table


def _with_dates(read: Read, names: list[str]) -> dict[str, Any]:
    """These columns with their dates converted, but for those that hold an impossible date."""
    try:
        return dict(read(usecols=names)[0].items()) if names else {}
    except _UNCONVERTED:
        half = len(names) // 2
        return _with_dates(read, names[:half]) | _with_dates(read, names[half:]) if half else {}


def _decoded(texts: Sequence[str], encodings: Sequence[str]) -> dict[str, str] | None:
    for encoding in encodings:
        with suppress(UnicodeError):
            return {text: text.encode(_BYTES).decode(encoding) for text in texts}
    return None


@dataclass(frozen=True)
class _Member:
    """One data set of a SAS transport file."""

    library: int  # where its library's header starts
    start: int
    end: int
    columns: list[str]

    def as_file(self, path: Path) -> bytes:
        """A transport file of this data set alone."""
        with path.open("rb") as file:
            file.seek(self.library)
            header = file.read(_LIBRARY_HEADER)
            file.seek(self.start)
            return header + file.read(self.end - self.start)


def _members(path: Path) -> dict[str, _Member]:
    """A transport file's data sets. ReadStat would take a second one for rows of the first."""
    damaged = InputError(f"{path.name} is damaged: it is cut short, or not a SAS transport file.")
    with path.open("rb") as file:
        start = file.read(_RECORD)
        if start.startswith(b"**COMPRESSED**"):
            raise InputError(
                f"{path.name} was written by PROC CPORT, which only SAS can read. Write it with "
                "the XPORT engine, or as .sas7bdat."
            )
        if not _TRANSPORT_HEADER.match(start) or path.stat().st_size % _RECORD:
            raise damaged
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            marks = [(match.start(), match[1]) for match in _TRANSPORT_HEADER.finditer(data)]
            marks = [mark for mark in marks if not mark[0] % _RECORD] + [(len(data), b"")]
            members: dict[str, _Member] = {}
            library = 0
            for index, (place, kind) in enumerate(marks):
                if kind.startswith(b"LIB"):
                    library = place
                elif kind.startswith(b"MEMB"):
                    if not marks[index + 1][1].startswith(b"OBS"):
                        raise damaged
                    rows, end = marks[index + 1][0] + _RECORD, marks[index + 2][0]
                    name, columns, width = _member_layout(data[place:rows], kind == b"MEMBV8 ")
                    # Blanks fill the last record. Anything else there is part of a row.
                    if width and data[end - (end - rows) % width : end].strip(b" \0"):
                        raise damaged
                    name = f"{name} ({len(members) + 1})" if name in members else name
                    members[name] = _Member(library, place, end, columns)
    return members


def _member_layout(head: bytes, has_long_names: bool) -> tuple[str, list[str], int]:
    """A data set's name, its columns, and the bytes in a row."""
    size, count = int(head[74:78]), int(head[4 * _RECORD + 48 : 4 * _RECORD + 58])
    entries = [head[5 * _RECORD + size * index :][:size] for index in range(count)]
    name = head[2 * _RECORD + 8 :][: 32 if has_long_names else 8]
    columns = [(has_long_names and _text(entry[88:120])) or _text(entry[8:16]) for entry in entries]
    return _text(name), columns, sum(int.from_bytes(entry[4:6], "big") for entry in entries)


def _text(field: bytes) -> str:
    return field.strip(b" \0").decode("utf-8", "backslashreplace")


def _is_unicode_stata(path: Path) -> bool:
    with path.open("rb") as file:
        start = _STATA_START.match(file.read(100))
    return start is not None and int(start[1]) >= _FIRST_UNICODE


def _with_raw_long_strings(path: Path) -> bytes | None:
    """A Stata file with each byte of its strL text as a character, or None if it needs no change.

    ReadStat takes such text for UTF-8, whatever encoding it is told.
    """
    data = path.read_bytes()
    if not (start := _STATA_START.match(data)):
        return None
    order = "<" if start[2] == b"L" else ">"
    layout = struct.Struct(f"{order}{_OFFSETS}Q")
    # An entry holds "GSO", the column, the row, the kind of content and its length.
    entry = struct.Struct(f"{order}3sI{'Q' if int(start[1]) >= _FIRST_UNICODE else 'I'}BI")
    map_start = data.index(b"</header><map>") + len(b"</header><map>")
    offsets = layout.unpack_from(data, map_start)
    place = first = offsets[_STRLS] + len(b"<strls>")
    strings = bytearray()
    while data[place : place + 3] == b"GSO":
        *fields, length = entry.unpack_from(data, place)
        place += entry.size + length
        text = data[place - length : place].decode("latin-1").encode()
        strings += entry.pack(*fields, len(text)) + text
    if not (growth := len(strings) - (place - first)):
        return None
    moved = layout.pack(*(offset + growth * (i > _STRLS) for i, offset in enumerate(offsets)))
    return b"".join(
        [data[:map_start], moved, data[map_start + layout.size : first], strings, data[place:]]
    )
