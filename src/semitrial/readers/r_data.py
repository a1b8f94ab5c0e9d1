"""R's .rds and .rda files.

Columns are converted one by one. Converting a whole data frame would keep only the last of two
columns with one name, and lose haven's value labels and missing codes.
"""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rdata.conversion import convert
from rdata.parser import RObjectType

from semitrial.readers.cells import cell, choose, from_columns, undecodable
from semitrial.readers.r_objects import parse_r
from semitrial.readers.table import Sheet

_VECTORS = {RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR}
_NA_INTEGER64 = -(2**63)


def read_r(path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None) -> Sheet:
    with warnings.catch_warnings():
        # It warns of each R class that it has no converter for, and of unusual file names.
        warnings.simplefilter("ignore", UserWarning)
        parsed = parse_r(path)
        reader = _Reader(encoding or parsed.extra.encoding or "utf-8")
        frames: dict[str, Any] = {}
        for name, frame in reader.frames(parsed.object, ""):
            name = name or path.stem
            frames[f"{name} ({len(frames) + 1})" if name in frames else name] = frame
        # A model keeps a copy of its data, which must not compete with the data themselves.
        outer = {name: frame for name, frame in frames.items() if "$" not in name}
        frames = frames if sheet or not outer else outer
        heads = {name: reader.attribute(frame, "names") for name, frame in frames.items()}
        chosen = choose(path, heads, wanted, sheet)
        vectors = frames[chosen].value
        columns = [reader.column(vector) for vector in vectors]
        labels = {i: found for i, vector in enumerate(vectors) if (found := reader.labels(vector))}
    rows = max(map(len, columns), default=0)
    table = from_columns(
        path.name, heads[chosen], rows, lambda i: columns[i] or ["(nested)"] * rows
    )
    table.value_labels = labels
    table.unreadable = {
        i: undecodable(path.name, table.headers[i], encoding or "utf-8")
        for i, values in enumerate(columns)
        if bytes in map(type, values)
    }
    if len(frames) > 1:
        table.notes.append(f"Read data frame {chosen!r}.")
    return table


class _Reader:
    def __init__(self, encoding: str):
        self._encoding = encoding

    def frames(self, value: Any, name: str) -> Iterator[tuple[str, Any]]:
        """The data frames in an object, each under the name that R would reach it by."""
        if self.is_frame(value):
            yield name, value
        else:
            for own, member in self.members(value):
                yield from self.frames(member, f"{name}${own}" if name else own)

    def members(self, value: Any) -> Iterator[tuple[str, Any]]:
        """The objects of a workspace or a list. One without a name has its number."""
        if value.info.type == RObjectType.VEC:
            names = dict(enumerate(self.attribute(value, "names")))
            yield from ((str(names.get(i) or i + 1), each) for i, each in enumerate(value.value))
        while value is not None and value.info.type == RObjectType.LIST:
            symbol = value.tag and (value.tag.referenced_object or value.tag)
            yield str(self._convert(symbol)) if symbol else "", value.value[0]
            value = value.value[1]

    def is_frame(self, value: Any) -> bool:
        return value.info.type == RObjectType.VEC and "data.frame" in self.attribute(value, "class")

    def attribute(self, value: Any, name: str) -> list[Any]:
        found = self._attributes(value).get(name)
        return [] if found is None else self._values(found)

    def labels(self, vector: Any) -> dict[Any, str]:
        if levels := self._repeated_levels(vector):
            return {float(code): level for code, level in enumerate(levels, start=1)}
        coded = self._attributes(vector).get("labels")
        if coded is None or "haven_labelled" not in self.attribute(vector, "class"):
            return {}
        pairs = zip(self._values(coded), self.attribute(coded, "names"), strict=False)
        return {cell(code): label for code, label in pairs if cell(code) != ""}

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
