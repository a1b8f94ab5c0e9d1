"""R's .rds and .rda files.

Columns are converted one by one. Converting a whole data frame would keep only the last of two
columns with one name, and lose haven's value labels and missing codes.
"""

import bz2
import gzip
import lzma
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rdata.conversion import convert
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_file
from rdata.parser._xdr import ParserXDR

from semitrial.readers.cells import cell, choose_table, from_columns, undecodable, variable_labels
from semitrial.readers.table import Sheet
from semitrial.words import message

_VECTORS = {RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR}
_NA_INTEGER64 = -(2**63)
_DATES = {"Date", "POSIXct", "dates", "yearmon", "yearqtr"}
_UNITS = {"secs": "seconds", "mins": "minutes"}

_PACKINGS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_XDR_START = re.compile(rb"(?:RDX[23]\n)?X\n")
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_PAIR, _WEAK_REFERENCE, _RAW = 2, 23, 24
_NAMED_ENVIRONMENTS = (247, 248)  # a persistent one, and a package's
_MARKERS = (250, 252)  # the base namespace, and an unbound value
# In byte code these stand for an object's own flags. The first is laid out as the second.
_LIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 239, 240
_CODE_ITEMS = {2, 6, 21, 240, 243, 244}


def read_r(path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None) -> Sheet:
    with warnings.catch_warnings():
        # It warns of each R class that it has no converter for, and of unusual file names.
        warnings.simplefilter("ignore", UserWarning)
        parsed = _parse(path)
        reader = _Reader(encoding or parsed.extra.encoding or "utf-8")
        frames: dict[str, Any] = {}
        for name, frame in reader.frames(parsed.object, ""):
            name = name or path.stem
            frames[f"{name} ({len(frames) + 1})" if name in frames else name] = frame
        # A model keeps a copy of its data, which must not compete with the data themselves.
        outer = {name: frame for name, frame in frames.items() if "$" not in name}
        frames = frames if sheet or not outer else outer
        heads = {name: reader.attribute(frame, "names") for name, frame in frames.items()}
        chosen = choose_table(path, heads, wanted, sheet)
        vectors = frames[chosen].value
        columns = [reader.column(vector) for vector in vectors]
        labels = {i: coded for i, vector in enumerate(vectors) if (coded := reader.labels(vector))}
        titles = [next(iter(reader.attribute(vector, "label")), None) for vector in vectors]
        classes = [set(reader.attribute(vector, "class")) for vector in vectors]
        units = {i: unit for i, vector in enumerate(vectors) if (unit := reader.unit(vector))}
    rows = max(map(len, columns), default=0)
    table = from_columns(
        path.name, heads[chosen], rows, lambda i: columns[i] or ["(nested)"] * rows
    )
    table.value_labels, table.column_labels = labels, variable_labels(titles)
    unreadable = {
        i: undecodable(path.name, table.headers[i], encoding or "utf-8")
        for i, values in enumerate(columns)
        if bytes in map(type, values)
    }
    table.unreadable = unreadable | {
        i: f"Column {table.headers[i]!r} of {path.name} is a lubridate period, which cannot be "
        "read. Convert it to numbers with time_length()."
        for i, names in enumerate(classes)
        if "Period" in names  # whose values are only the seconds after its days and hours
    }
    table.dates, table.units = {i for i, names in enumerate(classes) if names & _DATES}, units
    if len(frames) > 1:
        table.notes.append(message("reading.chosen_frame", name=chosen))
    return table


class _Reader:
    """Finds the data frames among parsed R objects, and converts their columns."""

    def __init__(self, encoding: str):
        self._encoding = encoding

    def frames(self, value: Any, name: str) -> Iterator[tuple[str, Any]]:
        """The data frames in an object, each under the name that R would reach it by."""
        if self.is_frame(value):
            yield name, value
        else:
            for key, member in self.members(value):
                yield from self.frames(member, f"{name}${key}" if name else key)

    def members(self, value: Any) -> Iterator[tuple[str, Any]]:
        """The objects of a workspace or a list. One without a name has its number."""
        if value.info.type == RObjectType.VEC:
            names = dict(enumerate(self.attribute(value, "names")))
            yield from ((str(names.get(i) or i + 1), item) for i, item in enumerate(value.value))
        while value is not None and value.info.type == RObjectType.LIST:
            symbol = value.tag and (value.tag.referenced_object or value.tag)
            yield str(self._convert(symbol)) if symbol else "", value.value[0]
            value = value.value[1]

    def is_frame(self, value: Any) -> bool:
        return value.info.type == RObjectType.VEC and "data.frame" in self.attribute(value, "class")

    def attribute(self, value: Any, name: str) -> list[Any]:
        vector = self._attributes(value).get(name)
        return [] if vector is None else self._values(vector)

    def labels(self, vector: Any) -> dict[Any, str]:
        if levels := self._repeated_levels(vector):
            return {float(code): level for code, level in enumerate(levels, start=1)}
        coded = self._attributes(vector).get("labels")
        if coded is None or "haven_labelled" not in self.attribute(vector, "class"):
            return {}
        pairs = zip(self._values(coded), self.attribute(coded, "names"), strict=False)
        return {cell(code): label for code, label in pairs if cell(code) != ""}

    def unit(self, vector: Any) -> str | None:
        """That of a difftime, or of lubridate's durations and intervals."""
        classes = self.attribute(vector, "class")
        if "difftime" in classes:
            return next((_UNITS.get(unit, unit) for unit in self.attribute(vector, "units")), None)
        return "seconds" if {"Duration", "Interval"}.intersection(classes) else None

    def column(self, vector: Any) -> list[Any]:
        """A column's values, with None for NA. A list, matrix or nested data frame has none."""
        if vector.info.type not in _VECTORS or self.attribute(vector, "dim")[1:] not in ([], [1]):
            return []
        values, classes = self._values(vector), self.attribute(vector, "class")
        if "factor" in classes and not self._repeated_levels(vector):
            levels = dict(enumerate(self.attribute(vector, "levels"), start=1))
            return [*map(levels.get, values)]
        if "integer64" in classes:  # stored in the bits of doubles
            whole = np.asarray(vector.value, dtype=float).view(np.int64).tolist()
            return [None if value == _NA_INTEGER64 else value for value in whole]
        codes = {None, *self.attribute(vector, "na_values")}
        span = self.attribute(vector, "na_range")
        return [None if v in codes or (span and span[0] <= v <= span[1]) else v for v in values]

    def _repeated_levels(self, vector: Any) -> list[Any]:
        """A factor's levels if two are spelt alike. Its codes then keep them apart."""
        levels = self.attribute(vector, "levels")
        return levels if len(set(levels)) < len(levels) else []

    def _attributes(self, value: Any) -> dict[str, Any]:
        return {} if value.attributes is None else dict(self.members(value.attributes))

    def _values(self, vector: Any) -> list[Any]:
        if vector.info.type == RObjectType.STR:
            return [self._convert(text) for text in vector.value]
        return list(vector.value.tolist()) if vector.info.type in _VECTORS else []

    def _convert(self, value: Any) -> Any:
        return convert(value, constructor_dict={}, default_encoding=self._encoding)


def _parse(path: Path) -> Any:
    data = path.read_bytes()
    unpack = next((unpack for mark, unpack in _PACKINGS.items() if data.startswith(mark)), bytes)
    data = unpack(data)
    if start := _XDR_START.match(data):  # R's default format
        body = memoryview(data)[start.end() :]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        parsed = parser.parse_all()
        parser.check_complete()
        return parsed
    if not re.match(rb"(?:RD[AB][23]\r?\n)?[AB]\r?\n", data):
        raise ValueError("it does not start as an R file does")
    return parse_file(path)


def _object(kind: Any = RObjectType.RAW, value: Any = None, tag: Any = None) -> Any:
    """By default, an object with nothing to read."""
    info = RObjectInfo(kind, object=False, attributes=False, tag=bool(tag), gp=0, reference=0)
    return RObject(info=info, value=value, attributes=None, tag=tag, referenced_object=None)


class _Parser(ParserXDR):  # type: ignore[misc]
    """Steps over the kinds of object that the rdata package does not know.

    R's format has no index and no lengths, so whatever stands beside the trial must be parsed too.
    """

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> Any:
        references = [] if reference_list is None else reference_list
        info_int = _CALL_WITH_ATTRIBUTES if info_int == _LIST_WITH_ATTRIBUTES else info_int
        kind = None if info_int in _CODE_ITEMS else self._next_kind()
        if kind == _PAIR and info_int is None:
            return self._pairs(references, bytecode_rep_list)
        if kind not in (_RAW, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS, *_MARKERS):
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        flags, skipped = self.parse_int(), _object()
        if kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            self._parse_vector_value(references, bytecode_rep_list)
        if kind in (_WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            references.append(skipped)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references, bytecode_rep_list)
        return skipped

    def parse_int(self) -> int:
        if len(field := self.file.read(4)) < 4:
            raise EOFError("it is cut short")
        return int.from_bytes(field, "big", signed=True)

    def expand_altrep_to_object(self, info: Any, state: Any) -> Any:
        try:
            return super().expand_altrep_to_object(info, state)
        except KeyError:  # a vector in some package's own compact form
            return _object().info, None

    def _next_kind(self) -> int:
        flags = self.parse_int()
        self.file.seek(-4, 1)
        return flags & 0xFF

    def _pairs(self, references: Any, repeated: Any) -> Any:
        """Parse a pairlist in a loop. A workspace is one, and can be too long for recursion."""
        pairs = []
        while self._next_kind() == _PAIR:
            flags = self.parse_int()
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references, repeated)
            tag = self.parse_R_object(references, repeated) if flags & _HAS_TAG else None
            pairs.append((tag, self.parse_R_object(references, repeated)))
        rest = self.parse_R_object(references, repeated)
        for tag, value in reversed(pairs):
            rest = _object(RObjectType.LIST, (value, rest), tag)
        return rest
