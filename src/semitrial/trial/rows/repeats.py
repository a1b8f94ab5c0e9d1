"""Refuse rows that are not patients: visits, parameters, or the same row again."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.base.labels import tidy
from semitrial.errors import InputError, counted, joined
from semitrial.readers.table import Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial.rows.coded import Coded, coded_columns, crossed, from_numbers, match_rate
from semitrial.trial.rows.identifiers import Rows, find_identifier, is_named_as_patient
from semitrial.trial.rows.narrowing import advice, narrow
from semitrial.trial.rows.unlabelled import find_unlabelled
from semitrial.values.factors import MISSING, Factor

_ROW_NUMBERS = {"", "rownames", "unnamed: 0", "index"}  # as R and pandas add them
_DISTINCT = "If each row is a different patient, set `distinct_rows`."


def check_unique(table: Sheet, rows: Ints, patients: Ints, spec: TrialSpec) -> None:
    """Refuse a repeated value of `id` among these rows. `patients` has a code for each row."""
    if not _repeated(patients).any():
        return
    columns = coded_columns(table, rows)
    used = _positions(table, [*spec.outcomes, spec.treatment.column, *spec.id])
    # A patient's rows without an outcome would be a poor example to keep.
    outcome = columns.get(table.find(spec.outcome)) if table.has(spec.outcome) else None
    known = patients if outcome is None else np.where(outcome.codes == MISSING, MISSING, patients)
    others = {position: each for position, each in columns.items() if position not in used}
    narrowing = narrow(known, others)
    left = np.logical_and.reduce(
        [patients >= 0, *(s.column.codes == s.code for s in narrowing.steps)]
    )
    if _repeated(patients[left]).any():
        narrowing = narrow(patients, others)
    found = _account(table, rows, patients, spec.id)
    raise InputError(f"{found} {advice(table, narrowing, list(spec.where))}")


def check_distinct(
    table: Sheet,
    rows: Ints,
    spec: TrialSpec,
    arm: Ints,
    by: Sequence[Factor],
    continuous: Mapping[str, Floats],
    categorical: Sequence[Factor],
    is_resampled: bool,
) -> None:
    """Without `id`, look for repeats anyway. A resampled trial may have identical rows."""
    columns, used = coded_columns(table, rows), _positions(table, spec.analysed)
    others = {position: each for position, each in columns.items() if position not in used}
    content = [each for each in columns.values() if each.name.lower() not in _ROW_NUMBERS]
    strata, categories = (
        [Coded(f.name, f.codes, f.levels) for f in fs] for fs in (by, categorical)
    )
    measured = [from_numbers(name, values) for name, values in continuous.items()]
    analysed = Rows(arm, strata, measured, categories, others)
    suspect = find_identifier(analysed)
    if not (suspect and suspect.is_sure and suspect.narrowing.steps):
        _check_identical(table, rows, content, set(others.values()), is_resampled)
    if suspect is None:
        if found := find_unlabelled(analysed):
            table.notes.append(
                f"The rows were taken for different patients, but {found.evidence}, as in "
                f"{_example(table, rows, found.patients)[1]}. If those are one patient's, the "
                "standard errors are wrong: keep one row for each patient, as with `where`."
            )
        return
    names = [column.name for column in suspect.columns]
    remedy = advice(table, suspect.narrowing, list(spec.where))
    if suspect.is_sure:
        raise InputError(f"{_account(table, rows, suspect.patients, names)} {remedy} {_DISTINCT}")
    table.notes.append(
        f"Rows with the same {joined(map(repr, names))} were taken for different patients. If "
        "they are one patient, the standard errors are wrong: name that column as the `id`."
    )


def _positions(table: Sheet, names: Sequence[str]) -> set[int]:
    return {table.find(name) for name in names if table.has(name)}


def _repeated(patients: Ints) -> Bools:
    """For each row, whether its patient has another."""
    sizes = np.append(np.bincount(patients[patients != MISSING]), 0)
    is_repeated: Bools = sizes[patients] > 1
    return is_repeated


def _example(table: Sheet, rows: Ints, patients: Ints) -> tuple[int, str]:
    """The first row of the first repeated patient, and where that patient's rows are."""
    own = rows[patients == patients[_repeated(patients).argmax()]].tolist()
    lines = [str(table.lines[row]) for row in own[:4]] + [f"{len(own) - 4} more"] * (len(own) > 4)
    return own[0], f"{table.unit}s {joined(lines)}"


def _account(table: Sheet, rows: Ints, patients: Ints, names: Sequence[str]) -> str:
    row, lines = _example(table, rows, patients)
    value = " / ".join(
        tidy(table.cells(table.headers.index(n))[row]) for n in _headers(table, names)
    )
    known = patients[patients != MISSING]
    return (
        f"{table.file} has several rows for one patient: {counted(len(known), 'row')} hold "
        f"{len(np.unique(known)):,} values of {' with '.join(map(repr, names))}, and {value!r} is "
        f"in {lines}."
    )


def _headers(table: Sheet, names: Sequence[str]) -> list[str]:
    return [name if name in table.headers else table.headers[table.find(name)] for name in names]


def _check_identical(
    table: Sheet, rows: Ints, columns: list[Coded], others: Collection[Coded], is_resampled: bool
) -> None:
    columns = sorted(columns, key=lambda each: -each.count)
    same: Ints = np.zeros(len(rows), dtype=np.int64)
    for column in columns:
        if (same := crossed(same, column.codes)).max() + 1 == len(rows):
            return
    firsts = np.unique(same, return_index=True)[1]
    identifiers = [
        each.name
        for each in columns
        if each in others
        and each.count == len(firsts)
        and (each.codes != MISSING).all()
        and (is_named_as_patient(each) or (each.is_serial and each.count >= 10))
        and each.count >= len(rows) / 10
    ]
    if identifiers or (not is_resampled and _are_copies(columns, firsts, np.bincount(same) > 1)):
        included = f", {identifiers[0]!r} included" if identifiers else ""
        raise InputError(
            f"{table.file} repeats rows: of {len(rows):,}, only {len(firsts):,} differ. For one, "
            f"{_example(table, rows, same)[1]} are the same in every column{included}. Remove the "
            f"copies from the file. {_DISTINCT}"
        )


def _are_copies(columns: Sequence[Coded], firsts: Ints, is_repeated: Bools) -> bool:
    """Whether far more rows are identical than the two finest columns can explain.

    Only rows with a value of their own count, since many patients can be zero in everything.
    """
    if not columns:
        return False
    finest = columns[0].codes[firsts] + 1
    copied = int((is_repeated & (np.bincount(finest)[finest] == 1)).sum())
    for column in columns[1:]:
        codes = column.codes[firsts] + 1
        repeats = len(firsts) - len(np.unique(finest))
        is_derived = repeats > 0 and crossed(finest, codes).max() + 1 == len(firsts) - repeats
        if not is_derived and not column.follows(columns[0]):
            # Five times the count for independent columns, to allow for their correlation.
            expected = 5 * math.comb(len(firsts), 2) * match_rate(finest) * match_rate(codes)
            tail = copied * math.log(max(copied, 1) / expected) - copied + expected  # Poisson
            return copied > expected and tail > -math.log(1e-6)
    return False
