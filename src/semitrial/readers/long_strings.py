"""Stata's strL text, which ReadStat takes for UTF-8 whatever encoding it is told."""

import re
import struct
from pathlib import Path

_START = re.compile(rb"<stata_dta><header><release>(\d+)</release><byteorder>([LM])SF")
_FIRST_UNICODE = 118
_OFFSETS, _STRLS = 14, 10  # the file's map, and the place in it of the long strings


def is_unicode(path: Path) -> bool:
    with path.open("rb") as file:
        start = _START.match(file.read(100))
    return start is not None and int(start[1]) >= _FIRST_UNICODE


def as_bytes(path: Path) -> bytes | None:
    """The file with a character for each byte of its long strings. None if it needs no change."""
    data = path.read_bytes()
    if not (start := _START.match(data)):
        return None
    order = "<" if start[2] == b"L" else ">"
    layout = struct.Struct(f"{order}{_OFFSETS}Q")
    # "GSO", the column and row, the kind of content, its length.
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
