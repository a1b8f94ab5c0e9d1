"""The data sets of a SAS transport file. ReadStat would take a second one for rows of the first."""

import mmap
import re
from dataclasses import dataclass
from pathlib import Path

from semitrial.errors import InputError

_RECORD = 80
_LIBRARY_HEADER = 3 * _RECORD
# Versions 5 and 8. Files that were put end to end have a library header each.
_HEADER = re.compile(
    rb"HEADER RECORD\*{7}(LIBRARY|LIBV8  |MEMBER |MEMBV8 |OBS    |OBSV8  ) HEADER RECORD!{7}"
)


@dataclass(frozen=True)
class Member:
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


def members(path: Path) -> dict[str, Member]:
    damaged = InputError(f"{path.name} is damaged: it is cut short, or not a SAS transport file.")
    with path.open("rb") as file:
        start = file.read(_RECORD)
        if start.startswith(b"**COMPRESSED**"):
            raise InputError(
                f"{path.name} was written by PROC CPORT, which only SAS can read. Write it with "
                "the XPORT engine, or as .sas7bdat."
            )
        if not _HEADER.match(start) or path.stat().st_size % _RECORD:
            raise damaged
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            marks = [(m.start(), m[1]) for m in _HEADER.finditer(data) if not m.start() % _RECORD]
            marks.append((len(data), b""))
            found: dict[str, Member] = {}
            library = 0
            for index, (place, kind) in enumerate(marks):
                if kind.startswith(b"LIB"):
                    library = place
                elif kind.startswith(b"MEMB"):
                    if not marks[index + 1][1].startswith(b"OBS"):
                        raise damaged
                    rows, end = marks[index + 1][0] + _RECORD, marks[index + 2][0]
                    name, columns, width = _describe(data[place:rows], kind == b"MEMBV8 ")
                    # Blanks fill the last record. Anything else there is part of a row.
                    if width and data[end - (end - rows) % width : end].strip(b" \0"):
                        raise damaged
                    name = f"{name} ({len(found) + 1})" if name in found else name
                    found[name] = Member(library, place, end, columns)
    return found


def _describe(head: bytes, has_long_names: bool) -> tuple[str, list[str], int]:
    """A data set's name, its columns, and the bytes in a row."""
    size, count = int(head[74:78]), int(head[4 * _RECORD + 48 : 4 * _RECORD + 58])
    entries = [head[5 * _RECORD + size * index :][:size] for index in range(count)]
    name = head[2 * _RECORD + 8 :][: 32 if has_long_names else 8]
    columns = [(has_long_names and _text(entry[88:120])) or _text(entry[8:16]) for entry in entries]
    return _text(name), columns, sum(int.from_bytes(entry[4:6], "big") for entry in entries)


def _text(field: bytes) -> str:
    return field.strip(b" \0").decode("utf-8", "backslashreplace")
