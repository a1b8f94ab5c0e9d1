"""`join`: the outcomes of one file with the arms and baseline columns of a subject-level file."""

from collections.abc import Iterable, Sequence

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key, tidy
from semitrial.base.records import as_data
from semitrial.errors import InputError, counted, listing, suggestion
from semitrial.readers.table import Cell, ColumnError, Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial.patients import FILTERED, NO_OUTCOME
from semitrial.trial.rows import filters
from semitrial.trial.rows.notation import check_spellings
from semitrial.trial.rows.repeats import check_unique
from semitrial.trial.rows.selection import (
    HEADER,
    Part,
    Selection,
    arms_by_reason,
    identities,
    numbered,
    one_row_each,
    repeated_headers,
)
from semitrial.values.missing import Missing
from semitrial.values.rounding import are_one_number
from semitrial.words import message

NO_RECORD = f"of patients with no matching record, so {NO_OUTCOME}"
_NO_SUBJECT = "not in the subject-level file"
_SUBJECT_FILTERED = f"only in the subject-level file, and {FILTERED}"


class _Disagreement(ColumnError):
    """The two files give one patient different values."""


def check_columns(tables: Sequence[Sheet], names: Iterable[str]) -> None:
    for name in names:
        if not [table.find(name) for table in tables if table.has(name) or len(tables) == 1]:
            headers = [header for table in tables for header in table.headers if header]
            files = " nor ".join(table.file for table in tables)
            raise ColumnError(
                f"Neither {files} has a column {name!r}. {suggestion(name, headers)}", name
            )


def join(records: Sheet, subjects: Sheet, spec: TrialSpec) -> Selection:
    """The matched records in their own order, then the subjects who have none."""
    check_columns([records, subjects], spec.columns)
    if not records.has(spec.outcome):
        records, subjects = subjects, records
    records.notes += [message("reading.in_subject_file", note=as_data(n)) for n in subjects.notes]
    subjects.notes = records.notes
    keys, subject_keys = identities(records, spec.id), identities(subjects, spec.id)
    codes, subject_codes = np.split(numbered([*keys, *subject_keys]), [len(keys)])
    headers = repeated_headers(records, spec.columns)
    listed = ~repeated_headers(subjects, spec.columns)
    check_spellings([records, subjects], spec.id, [keys, subject_keys])

    conditions, subject_conditions = _filter(records, subjects, codes, subject_codes, spec)
    passing = np.logical_and.reduce([~headers, *conditions.values()])
    chosen = np.logical_and.reduce([listed, *subject_conditions.values()])
    check_unique(subjects, np.flatnonzero(chosen), subject_codes[chosen], spec, can_be_long=False)
    # Any row of a subject gives the arm of a record that is left out; the chosen row comes first.
    any_row = _rows_of(codes, subject_codes, listed)
    match = _rows_of(codes, subject_codes, chosen)
    passing &= (match >= 0) | (any_row < 0)
    filters.check_any(passing, records, spec.where)
    rows: Ints = np.flatnonzero(passing & (match >= 0))
    if not len(rows):
        raise InputError(f"No {listing(spec.id)} of {records.file} is in {subjects.file}.")
    matched, rows = rows, one_row_each(records, rows, codes, spec)
    _check_shared(records, subjects, matched, match[matched], spec)

    alone = chosen.copy()
    alone[match[rows]] = False
    known, patients = np.full(alone.sum(), -1), np.where(headers, -1, codes)
    if not subjects.has(spec.treatment.column):
        known, is_outside = filters.arm_rows(records, patients, rows, subject_codes[alone], spec)
        alone[np.flatnonzero(alone)[is_outside]] = False
        known = known[~is_outside]
    unmatched = passing & (match < 0)
    arms, subject_arms = _arms(records, subjects, np.where(match < 0, any_row, match), spec)
    reasons = {HEADER: headers, FILTERED: ~passing & ~headers, _NO_SUBJECT: unmatched}
    removed = arms_by_reason(arms, reasons)
    unseen = listed & ~chosen & ~np.isin(subject_codes, codes[codes >= 0])
    removed |= arms_by_reason(subject_arms, {_SUBJECT_FILTERED: unseen})
    if extra := int(alone.sum() + unseen.sum()):
        records.notes.append(message("reading.subjects_alone", rows=extra))
    parts = [
        Part(records, np.append(rows, np.full(alone.sum(), -1))),
        Part(subjects, np.append(match[rows], np.flatnonzero(alone))),
    ]
    members = np.where(listed, subject_codes, -1)
    filtered = np.setdiff1d(members, np.append(members[parts[1].rows], -1))
    strangers = np.setdiff1d(patients, np.append(members, -1))
    with_arm = (subjects, members) if subjects.has(spec.treatment.column) else (records, patients)
    outside = {
        FILTERED: filters.arms_of(*with_arm, filtered, spec),
        _NO_SUBJECT: filters.arms_of(records, patients, strangers, spec),
    }
    design = Part(records, np.append(rows, known))
    owners, kept = subject_codes[parts[1].rows], passing & (match >= 0)
    return Selection(
        parts, removed, design, None, outside, patients, conditions, owners=owners, passing=kept
    )


def _rows_of(codes: Ints, subject_codes: Ints, among: Bools) -> Ints:
    """For each record, a row of its subject among these; or -1."""
    row = np.full(max(codes.max(), subject_codes.max()) + 2, -1)
    row[subject_codes[among]] = np.flatnonzero(among)
    row[-1] = -1  # Two missing identifiers do not match.
    return row[codes]


def _filter(
    records: Sheet, subjects: Sheet, codes: Ints, subject_codes: Ints, spec: TrialSpec
) -> list[dict[str, Bools]]:
    """For each file, the rows that pass each filter on its columns."""
    tables, passing = [records, subjects], [dict[str, Bools](), dict[str, Bools]()]
    where = filters.by_column(spec.where, tables)
    shared = [name for name in where if records.has(name) and subjects.has(name)]
    compared = np.ones(len(codes), dtype=bool)  # the records that pass the unshared filters
    for name, values in where.items():
        holders = [index for index, table in enumerate(tables) if table.has(name)]
        matching = filters.matches([tables[index] for index in holders], name, values)
        for index, holding in zip(holders, matching, strict=True):
            passing[index][name] = holding
        compared &= matching[0] if holders == [0] else True
    # Compare the shared columns now, since filtering on them would hide a disagreement.
    match = _rows_of(codes, subject_codes, np.bincount(subject_codes + 1)[subject_codes + 1] == 1)
    rows = np.flatnonzero(compared & (match >= 0))
    for name in shared:
        _check_agreement(records, subjects, name, rows, match[rows], spec)
    return passing


def _check_shared(
    records: Sheet, subjects: Sheet, rows: Ints, match: Ints, spec: TrialSpec
) -> None:
    for name in spec.analysed:
        if records.has(name) and subjects.has(name):
            _check_agreement(records, subjects, name, rows, match, spec)
    shared = set(map(label_key, subjects.headers)) - {"", *map(label_key, spec.columns)}
    differing = []
    for name in (name for name in records.headers if label_key(name) in shared):
        try:
            _check_agreement(records, subjects, name, rows, match, spec)
        except _Disagreement:
            differing.append(name)
        except ColumnError:  # The column is unreadable, or two have its name.
            continue
    if differing:
        records.notes.append(message("reading.files_disagree", columns=differing))


def _check_agreement(
    records: Sheet, subjects: Sheet, name: str, rows: Ints, match: Ints, spec: TrialSpec
) -> None:
    missing = Missing(spec.missing_codes, spec.not_missing)
    sides = [(table, table.find(name)) for table in (records, subjects)]
    cells, others = (table.cells(column) for table, column in sides)
    labels, other_labels = (table.value_labels.get(column, {}) for table, column in sides)
    pairs = [(cells[i], others[j]) for i, j in zip(rows.tolist(), match.tolist(), strict=True)]

    def agree(one: Cell, other: Cell) -> bool:
        shown = labels.get(one, one), other_labels.get(other, other)
        forms = [shown] if labels and other_labels else [shown, (one, other)]
        return any(
            label_key(a) == label_key(b)
            or (missing.label(a) and missing.label(b))
            or are_one_number(a, b)
            for a, b in forms
        )

    wrong = {pair for pair in set(pairs) if not agree(*pair)}
    places = [place for place, pair in enumerate(pairs) if pair in wrong]
    if not places:
        return
    (one, other), row, other_row = pairs[places[0]], rows[places[0]], match[places[0]]
    patient = " / ".join(tidy(records.cells(records.find(part))[row]) for part in spec.id)
    raise _Disagreement(
        f"The two files disagree in column {name!r}, in {counted(len(places), 'row')}. For "
        f"{patient!r}, {records.file} has {tidy(labels.get(one, one))!r} in {records.unit} "
        f"{records.lines[row]}, and {subjects.file} has {tidy(other_labels.get(other, other))!r} "
        f"in {subjects.unit} {subjects.lines[other_row]}. Correct it, or "
        "remove the column from one file.",
        name,
    )


def _arms(
    records: Sheet, subjects: Sheet, match: Ints, spec: TrialSpec
) -> tuple[list[Cell], list[Cell]]:
    """The arm of each row of the two files, as far as it is known."""
    name = spec.treatment.column

    def cells(table: Sheet) -> list[Cell]:
        return list(table.cells(table.find(name))) if table.has(name) else [""] * len(table.lines)

    arms, listed = cells(records), cells(subjects)
    if subjects.has(name):
        arms = [cell if row < 0 else listed[row] for cell, row in zip(arms, match, strict=True)]
    return arms, listed
