"""Stage files: Parquet with numeric columns, whose footer says what they are and who made them.

Arrays cross to and from Arrow as raw buffers, because Arrow's own conversions import pandas,
which would double the cost of starting a job.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from semitrial.base.arrays import Array
from semitrial.errors import StoreError
from semitrial.store.files import atomic, json_checksum
from semitrial.store.stage import FORMAT

_KEY = b"semitrial"
Columns = dict[str, Array]


def arrow_array(values: Array) -> Any:
    flat = np.ascontiguousarray(values).ravel()
    kind = pa.from_numpy_dtype(flat.dtype)
    return pa.Array.from_buffers(kind, flat.size, [None, pa.py_buffer(flat)])


def _numpy_array(column: Any) -> Array:
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    kind = f"{'f' if pa.types.is_floating(array.type) else 'i'}{array.type.byte_width}"
    return np.frombuffer(array.buffers()[1], kind)[array.offset : array.offset + len(array)]


def _read_group(file: Any, index: int) -> Columns:
    table = file.read_row_group(index, use_threads=False)
    return {name: _numpy_array(table[name]) for name in table.column_names}


class _Content:
    """A checksum of values and facts alone. A job that is repeated gives the same one."""

    def __init__(self) -> None:
        self._columns: dict[str, Any] = {}

    def add(self, columns: Mapping[str, Array]) -> None:
        for name, values in columns.items():
            digest = self._columns.setdefault(name, hashlib.sha256(values.dtype.str.encode()))
            digest.update(np.ascontiguousarray(values))

    def checksum(self, facts: Mapping[str, Any]) -> str:
        return json_checksum(
            [{k: digest.hexdigest() for k, digest in self._columns.items()}, facts]
        )


class StageFile:
    """A stored file. Reading it to the end checks its content."""

    def __init__(self, results: Path, name: str):
        self.name, self.path = name, results / name
        if not self.path.is_file():
            raise StoreError(f"{self.path} is missing. Run the study again to rebuild it.")
        with self._reading() as file:
            self.record: dict[str, Any] = json.loads(file.metadata.metadata[_KEY])
            self.facts: dict[str, Any] = self.record["facts"]
            self.content: str = self.record["content"]
            if self.record.pop("checksum") != json_checksum(self.record):
                raise ValueError("its record does not match its checksum")
            if self.record["file"] != name:
                raise ValueError(f"it is a copy of {self.record['file']}")

    def groups(self) -> Iterator[Columns]:
        content = _Content()
        with self._reading() as file:
            for index in range(file.num_row_groups):
                content.add(columns := _read_group(file, index))
                yield columns
            if content.checksum(self.facts) != self.content:
                raise ValueError("its content does not match its checksum")

    def trials(self, n: int) -> Iterator[Columns]:
        """Groups of whole replicates, as (B, n) arrays."""
        for columns in self.groups():
            yield {name: values.reshape(-1, n) for name, values in columns.items()}

    def group_holding(self, row: int) -> tuple[int, Columns]:
        """The group's first row, and its columns. Only its pages' own checksums are checked."""
        with self._reading() as file:
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            index = int(np.searchsorted(np.cumsum(sizes), row, side="right"))
            return sum(sizes[:index]), _read_group(file, index)

    def read(self) -> Columns:
        groups = list(self.groups())
        return {name: np.concatenate([group[name] for group in groups]) for name in groups[0]}

    def check(self) -> None:
        for _ in self.groups():
            pass

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        with self.path.open("rb") as source:
            try:
                yield pq.ParquetFile(source, page_checksum_verification=True)
            except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
                cause = " ".join(str(error).split())[:80]
                raise StoreError(
                    f"{self.path} is damaged ({cause}). Delete it and run the study again."
                ) from error


def write_stage_file(
    results: Path,
    name: str,
    groups: Iterable[Mapping[str, Array]],
    facts: Callable[[], Mapping[str, Any]],
    history: Callable[[], dict[str, Any]],
) -> None:
    """Write a group at a time. `facts()` and `history()` are read after the last group."""
    content, writer = _Content(), None
    with atomic(results / name) as temporary, ExitStack() as stack:
        sink = stack.enter_context(temporary.open("wb"))
        for columns in groups:
            content.add(columns)
            table = pa.Table.from_arrays([*map(arrow_array, columns.values())], list(columns))
            writer = writer or stack.enter_context(
                pq.ParquetWriter(
                    sink,
                    table.schema,
                    compression="none",
                    use_dictionary=[k for k, values in columns.items() if values.dtype.kind == "i"],
                    write_statistics=False,
                    write_page_checksum=True,
                    store_schema=False,
                )
            )
            writer.write_table(table, row_group_size=len(table))
        assert writer is not None
        known = facts()
        record = {"format": FORMAT, "file": name, "content": content.checksum(known)}
        record |= {"facts": known, **history()}
        record["checksum"] = json_checksum(record)
        writer.add_key_value_metadata({_KEY: json.dumps(record)})
