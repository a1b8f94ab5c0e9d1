"""SAS, Stata and SPSS files, through ReadStat.

ReadStat gives up on a whole file for one value that it cannot convert. Such a file is read again
as it is stored, and converted column by column, so that only the use of that column is refused.
"""

import codecs
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyreadstat

from semitrial.base import limits
from semitrial.base.labels import tidy
from semitrial.readers import long_strings, transport
from semitrial.readers.cells import cell, choose, frame_table, undecodable
from semitrial.readers.table import Sheet, check_size

_READERS = {
    ".xpt": pyreadstat.read_xport,
    ".sas7bdat": pyreadstat.read_sas7bdat,
    ".dta": pyreadstat.read_dta,
    ".sav": pyreadstat.read_sav,
    ".zsav": pyreadstat.read_sav,
}
_BYTES = "iso8859-1"  # gives each byte a character, so that it never fails and can be undone
_UNCONVERTED = (pyreadstat.ReadstatError, OverflowError, ValueError)

Read = Callable[..., tuple[Any, Any]]


def read_transport(
    path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None
) -> Sheet:
    members = transport.members(path)
    if len(members) == 1 and sheet is None:
        return read_statistical(path, encoding)
    chosen = choose(path, {name: each.columns for name, each in members.items()}, wanted, sheet)
    with tempfile.TemporaryDirectory() as folder:
        alone = Path(folder) / path.name
        alone.write_bytes(members[chosen].as_file(path))
        table = read_statistical(alone, encoding)
    if len(members) > 1:
        table.notes.append(f"Read data set {chosen!r}.")
    return table


def read_statistical(path: Path, encoding: str | None) -> Sheet:
    encoding = encoding and codecs.lookup(encoding).name  # ReadStat knows fewer aliases
    suffix = path.suffix.lower()
    read = partial(_READERS[suffix], str(path))
    _, about = read(metadataonly=True, encoding=_BYTES)
    check_size(path.name, about.number_rows or 0, about.number_columns)
    # A transport file does not say how many rows it has.
    most = min(limits.ROWS, limits.FILE_CELLS // max(about.number_columns, 1)) + 1
    try:
        frame, about = read(encoding=encoding, row_limit=most)
        table = _table(path.name, frame, about)
    except _UNCONVERTED:
        encodings = [encoding, "utf-8"] if encoding else ["utf-8", *_declared(path, read)]
        with tempfile.TemporaryDirectory() as folder:
            if suffix == ".dta" and (content := long_strings.as_bytes(path)):
                (copy := Path(folder) / path.name).write_bytes(content)
                read = partial(_READERS[suffix], str(copy))
            table = _by_column(path.name, partial(read, encoding=_BYTES, row_limit=most), encodings)
    if suffix in {".xpt", ".sas7bdat"}:
        table.widths = dict(enumerate(about.variable_storage_width.values()))
    return table


def _table(file: str, frame: Any, about: Any) -> Sheet:
    table = frame_table(frame, file)
    table.value_labels = {
        about.column_names.index(name): {cell(code): label for code, label in labels.items()}
        for name, labels in about.variable_value_labels.items()
    }
    return table


def _declared(path: Path, read: Read) -> list[str]:
    if path.suffix.lower() == ".dta":
        return [] if long_strings.is_unicode(path) else ["cp1252"]
    with suppress(*_UNCONVERTED, LookupError):
        return [codecs.lookup(read(metadataonly=True)[1].file_encoding or "utf-8").name]
    return []


def _by_column(file: str, read: Read, encodings: Sequence[str]) -> Sheet:
    frame, about = read(disable_datetime_conversion=True)
    names = about.column_names
    is_text = {name: about.readstat_variable_types[name] == "string" for name in names}
    for name, values in _with_dates(read, [name for name in names if not is_text[name]]).items():
        frame[name] = values
    unreadable = {}
    for position, name in enumerate(names):
        labels = about.variable_value_labels.get(name, {})
        found = [*labels, *labels.values(), *(frame[name].unique() if is_text[name] else ())]
        texts = [text for text in found if isinstance(text, str)]
        if (decoded := _decoded(texts, encodings)) is None:
            unreadable[position] = undecodable(file, name, encodings[0])
            continue
        if is_text[name]:
            frame[name] = frame[name].map(decoded)
        if labels:
            about.variable_value_labels[name] = {
                decoded.get(code, code): decoded[label] for code, label in labels.items()
            }
    table = _table(file, frame, about)
    table.headers = [tidy((_decoded([name], encodings) or {}).get(name, name)) for name in names]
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
