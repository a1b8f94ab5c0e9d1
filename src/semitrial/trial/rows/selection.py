"""From a file's rows to a row for each patient, with an account of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key
from semitrial.errors import InputError
from semitrial.readers.table import Cell, Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial.patients import FILTERED
from semitrial.trial.rows import filters
from semitrial.trial.rows.notation import Key, in_full
from semitrial.trial.rows.repeats import check_unique
from semitrial.values.factors import MISSING, read_factor
from semitrial.values.missing import Missing
from semitrial.words import message

HEADER = "repeating the header"


@dataclass(frozen=True, eq=False)
class Part:
    """One file's share of the patients' rows."""

    whole: Sheet
    rows: Ints  # each patient's row in it, or -1

    @cached_property
    def table(self) -> Sheet:
        is_whole = np.array_equal(self.rows, np.arange(len(self.whole.lines)))
        return self.whole if is_whole else self.whole.take(self.rows.tolist())


class VisitRows(NamedTuple):
    """Where a long file has each patient's outcomes."""

    names: Sequence[str]  # of the visits, the target last
    rows: Ints  # (patients, visits), or -1
    counts: Ints  # how many rows stand for each patient in the account of rows


@dataclass(frozen=True)
class Selection:
    parts: Sequence[Part]  # the file with the outcome, any joined file, and then those `borrowed`
    removed: dict[str, list[Cell]] = field(default_factory=dict)  # by reason, each row's arm
    # The first part again, where a dropout has a row of another visit to give arm and stratum.
    design: Part | None = None
    order: Ints | None = None  # of enrolment, if it is not that of the last part's rows
    # By reason, the arm of each patient who has no place in `parts`. It is "" if unknown.
    outside: dict[str, list[str]] = field(default_factory=dict)
    # For each row of the first file: its patient, given an `id`, and the filters that it passes.
    patients: Ints | None = None
    conditions: Mapping[str, Bools] = field(default_factory=dict)
    # The columns of the first file that some patients have in another row, with each one's part.
    borrowed: Mapping[int, int] = field(default_factory=dict)
    # Given an `id`, the code in `patients` of each patient here.
    owners: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    # The rows of the first file that the filters and the join keep.
    passing: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    visits: VisitRows | None = None

    @property
    def files(self) -> Sequence[Part]:
        return self.parts[: min(self.borrowed.values(), default=None)]

    @property
    def size(self) -> int:
        return len(self.files[0].rows)

    @property
    def row_counts(self) -> Ints:
        return self.visits.counts if self.visits else np.ones(self.size, dtype=int)

    @property
    def outcome_rows(self) -> Ints:
        """Each patient's row of the outcome at which the arms are compared, or -1."""
        return self.visits.rows[:, -1] if self.visits else self.files[0].rows

    def part_with(self, name: str, is_outcome: bool = False) -> Part:
        """The subject-level file has every patient, so it is preferred for all but the outcome."""
        holders = [part for part in self.files if part.whole.has(name)] or self.files[:1]
        part = holders[0 if is_outcome else -1]
        if part is self.files[0] and self.borrowed and not is_outcome:
            return self.parts[self.borrowed.get(part.whole.find(name), 0)]
        return part


def select(table: Sheet, spec: TrialSpec) -> Selection:
    for name in spec.columns:
        table.find(name)
    headers = repeated_headers(table, spec.analysed)
    where = filters.by_column(spec.where, [table])
    conditions = {name: filters.matches([table], name, where[name])[0] for name in where}
    passing = np.logical_and.reduce([~headers, *conditions.values()])
    filters.check_any(passing, table, spec.where)
    rows: Ints = np.flatnonzero(passing)
    arms = [] if passing.all() else table.cells(table.find(spec.treatment.column))
    reasons = {HEADER: headers, FILTERED: ~passing & ~headers}
    selection = Selection([Part(table, rows)], conditions=conditions, passing=passing)
    if not spec.id:
        return replace(selection, removed=arms_by_reason(arms, reasons))
    patients = np.where(headers, MISSING, numbered(identities(table, spec.id)))
    rows = one_row_each(table, rows, patients, spec)
    absent = np.setdiff1d(patients, np.append(patients[rows], MISSING))
    lost, known = _dropouts(table, patients, rows, absent, conditions, spec)
    outside = {FILTERED: filters.arms_of(table, patients, np.setdiff1d(absent, lost), spec)}
    owners, parts = np.append(patients[rows], lost), [Part(table, rows)]
    selection = replace(selection, parts=parts, outside=outside, patients=patients, owners=owners)
    if len(lost):
        codes, firsts = np.unique(patients, return_index=True)
        order = firsts[np.searchsorted(codes, owners)]
        # One row of each dropout counts as a missing outcome, so it is not also filtered.
        reasons[FILTERED][np.where(known < 0, order[len(rows) :], known)] = False
        parts = [Part(table, np.append(rows, np.full(len(lost), -1)))]
        design = Part(table, np.append(rows, known))
        selection = replace(selection, parts=parts, design=design, order=order)
    return replace(selection, removed=arms_by_reason(arms, reasons))


def one_row_each(table: Sheet, rows: Ints, patients: Ints, spec: TrialSpec) -> Ints:
    """In a long file, each patient's first row. Any other file may have only one."""
    if not spec.visit:
        check_unique(table, rows, patients[rows], spec)
        return rows
    is_first: Bools = patients[rows] == MISSING
    is_first[np.unique(patients[rows], return_index=True)[1]] = True
    return rows[is_first]


def _dropouts(
    table: Sheet,
    patients: Ints,
    rows: Ints,
    absent: Ints,
    conditions: Mapping[str, Bools],
    spec: TrialSpec,
) -> tuple[Ints, Ints]:
    """The absent patients who belong to the population, and a row with each one's arm."""
    if not len(absent):
        return absent, absent
    lost = absent[filters.in_population(patients, conditions)[absent]]
    known, is_outside = filters.arm_rows(table, patients, rows, lost, spec)
    dropouts = int((~is_outside).sum())
    table.notes.append(message("reading.no_row_left", patients=len(absent), dropouts=dropouts))
    return lost[~is_outside], known[~is_outside]


def arms_by_reason(arms: Sequence[Cell], reasons: dict[str, Bools]) -> dict[str, list[Cell]]:
    return {
        reason: [arms[row] for row in np.flatnonzero(rows).tolist()]
        for reason, rows in reasons.items()
        if rows.any()
    }


def identities(table: Sheet, names: Sequence[str]) -> list[Key]:
    """Each row's identifier, or None. `missing_codes` do not apply: 99 can be a patient."""
    columns = [identifier_keys(table, table.find(name)) for name in names]
    return [key if all(key) else None for key in zip(*columns, strict=True)]


def identifier_keys(table: Sheet, column: int) -> list[str]:
    """Each row's value in a form that can be compared, or "" where it is missing."""
    missing = Missing()
    if column in table.value_labels:
        factor = read_factor(table, column, missing)
        keys = [*map(label_key, factor.levels), ""]
        return [keys[code] for code in factor.codes.tolist()]
    cells = table.cells(column)
    by_cell = {cell: label_key(cell) for cell in dict.fromkeys(cells)}
    # A stored number of 17 digits or more is also printed with an exponent.
    if digits := in_full({key for key in by_cell.values() if not missing.key(key)}):
        by_cell = {cell: digits.get(key, key) for cell, key in by_cell.items()}
    by_cell = {cell: "" if missing.key(key) else key for cell, key in by_cell.items()}
    return [*map(by_cell.__getitem__, cells)]


def numbered(keys: Sequence[Key]) -> Ints:
    seen: dict[Key, int] = {None: MISSING}
    return np.array([seen.setdefault(key, len(seen) - 1) for key in keys])


def repeated_headers(table: Sheet, used: Sequence[str]) -> Bools:
    """The rows that repeat the header. A second header with other columns is refused."""
    names = [name for name in used if table.has(name)][:2]
    keys = set(map(label_key, table.headers)) - {""}
    is_header = np.full(len(table.lines), len(names) == 2)
    for name in names:
        cells = table.cells(table.find(name))
        texts = (cell for cell in set(cells) if isinstance(cell, str) and not cell[-1:].isdigit())
        heads = {cell for cell in (*texts, *table.headers) if label_key(cell) in keys}
        heads = {cell for cell in heads if any(map(str.isalpha, cell))}
        is_header &= np.array([cell in heads for cell in cells])
        if not is_header.any():
            return is_header
    rows = np.flatnonzero(is_header).tolist()
    for name in filter(table.has, used):
        cells = table.cells(table.find(name))
        for row in (row for row in rows if label_key(cells[row]) != label_key(name)):
            raise InputError(
                f"{table.file} holds several tables: {table.unit} {table.lines[row]} is a header "
                "with other columns than the first. Save the trial's table alone."
            )
    table.notes.append(message("reading.header_again", unit=table.unit, line=table.lines[rows[0]]))
    return is_header
