"""The study's files for other programs: the rows of its CSV files, and estimates.parquet."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from semitrial.base.arrays import Ints
from semitrial.report.study.results import GridCell, Results, keyed, shown
from semitrial.simulation.measures import BIAS_CONTROLLED, FAMILY
from semitrial.store.parquet import arrow_array
from semitrial.store.replicates import Replicates

Records = list[dict[str, Any]]


def table_records(results: Results) -> Records:
    """The main table with its numbers unrounded, and scaled as it shows them."""
    scale, records = results.study.scale, []
    columns = [*((m, m, scale) for m in ("bias", "sd", "se")), ("cp", "coverage", 100)]
    columns += [("rejected", "rejection_rate", 100)] if results.values("effect") else []
    units = {"scale": scale} | ({"of": results.scale_words} if results.scale_words else {})
    for cell in results.cells:
        for name in results.estimators:
            record: dict[str, Any] = {"estimator": name}
            for column, measure, factor in columns:
                value, error = results.measure(cell, name, measure)
                record |= {column: factor * value, f"{column}_mcse": factor * error}
            failures = results.failures(cell, name)
            record |= {"failures": failures, "truth": cell.truth} | units
            # Last, so that the other columns keep their places.
            value, error = results.measure(cell, name, BIAS_CONTROLLED)
            record |= {BIAS_CONTROLLED: scale * value, f"{BIAS_CONTROLLED}_mcse": scale * error}
            records.append(keyed(results.key(cell), record))
    return records


def performance_records(results: Results) -> Records:
    keys = {(cell.scenario.name, cell.arm): results.key(cell) for cell in results.cells}
    keys |= {(scenario, FAMILY): key | {"arm": ""} for (scenario, _), key in keys.items()}
    return [
        keyed(keys[scenario, arm], {"estimator": name, "measure": measure, **values._asdict()})
        for (scenario, arm, name, measure), values in results.measures.items()
    ]


def imbalance_records(results: Results) -> Records:
    return [
        keyed(
            {key: value for key, value in results.key(cell).items() if key != "arm"},
            {"imbalance": kind, "value": value, "mcse": error},
        )
        for _, (cell, *_) in results.slices("arm")
        for kind, (value, error) in cell.summary.imbalance.items()
    ]


class EstimatesWriter(ExitStack):
    """Writes a cell at a time. The file holds no provenance, so equal runs give equal bytes."""

    def __init__(self, results: Results, path: Path):
        super().__init__()
        self._results, self._path = results, path
        self._writer: Any = None
        keys = [*map(results.key, results.cells)]
        self._types = {name: _column_type([key[name] for key in keys]) for name in keys[0]}

    def add(self, cell: GridCell, replicates: Replicates) -> None:
        for name in self._results.estimators:
            failure = replicates.of(name, cell.arm, "failure")
            same = np.zeros(len(failure), np.int32)
            columns = {
                "replicate": arrow_array(np.arange(len(failure))),
                "estimator": _text([name], same),
                "estimate": arrow_array(replicates.of(name, cell.arm, "estimate")),
                "se": arrow_array(replicates.of(name, cell.arm, "se")),
                "truth": arrow_array(np.full(len(same), cell.truth, float)),
                "failure": _text(replicates.facts.reasons, failure, present=failure > 0),
            }
            if self._results.has_df:
                columns["df"] = arrow_array(replicates.df(name, cell.arm))
            place = self._results.key(cell).items()
            columns = keyed({k: _repeat(v, self._types[k], same) for k, v in place}, columns)
            table = pa.Table.from_arrays(list(columns.values()), list(columns))
            if self._writer is None:
                repeated = [key for key in columns if key not in ("replicate", "estimate", "se")]
                options = {"use_dictionary": repeated, "store_schema": False}
                self._writer = pq.ParquetWriter(self._path, table.schema, **options)
                self.enter_context(self._writer)
            self._writer.write_table(table)


def _column_type(values: list[Any]) -> type:
    """The one type that holds all of a grid variable's values. Mixed ones are written as text."""
    present = [value for value in values if value is not None]
    types = {type(value) for value in present}
    if types == {bool}:
        return bool
    if types and types <= {int, float}:
        return int if types == {int} and max(map(abs, present)) < 2**63 else float
    return str


def _repeat(value: Any, kind: type, zeros: Ints) -> Any:
    count = len(zeros)
    if kind is str:
        return _text([shown(value)], zeros, np.zeros(count, bool) if value is None else None)
    if value is None:
        return pa.nulls(count, pa.from_numpy_dtype(np.dtype(kind)))
    if kind is bool:
        bits = np.packbits(np.full(count, value), bitorder="little")
        return pa.Array.from_buffers(pa.bool_(), count, [None, pa.py_buffer(bits)])
    return arrow_array(np.full(count, value, kind))


def _text(values: list[str], codes: Ints, present: Any = None) -> Any:
    """A text column, null where not `present`. From buffers, as `pa.array` would import pandas."""
    encoded = [value.encode(errors="replace") for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    valid = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    indices = pa.Array.from_buffers(pa.int32(), len(codes), [valid, pa.py_buffer(codes)])
    return pa.DictionaryArray.from_arrays(
        indices, pa.Array.from_buffers(pa.string(), len(values), buffers)
    )
