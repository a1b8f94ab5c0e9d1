"""What a patient's other rows say about the columns that should be fixed at randomization.

They can supply an arm or a baseline value that the chosen row leaves empty, as in REDCap's
exports. They can also show that a covariate changes from visit to visit.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from operator import itemgetter

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key
from semitrial.errors import InputError, counted
from semitrial.readers.table import Cell, Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial import adam
from semitrial.trial.rows.filters import read_arm
from semitrial.trial.rows.groups import SLIPS, PatientValues
from semitrial.trial.rows.identifiers import is_patient_name
from semitrial.trial.rows.repeats import patient_name
from semitrial.trial.rows.schedule import is_visit_column
from semitrial.trial.rows.selection import Part, Selection, identities, numbered
from semitrial.values.factors import MISSING, read_factor
from semitrial.values.missing import Missing
from semitrial.words import message, warning

_REDCAP_COLUMNS = ("redcap_event_name", "redcap_repeat_instance", "Event Name")
_PARAMETER_NAME = re.compile(
    r"param|test|measure|variable|outcome|endpoint|scale|item|type|eye|side"
)
_BASELINE_VISIT = re.compile(
    r"^(?!.*(post|after|from)).*(base|screen|random|enrol)|^pre|^-|^[a-z]*[\W_]*0+(?![\d.])"
)
_VISIT_ONE = re.compile(r"(v|visit)?[\W_]*1")
_AGE = re.compile(r"(?<![a-z])a?age(?![a-z])")  # It changes, but no treatment changes it.
_FEWEST_CHANGES = 3


def with_other_rows(selection: Selection, spec: TrialSpec, keep_missing: bool) -> Selection:
    """The selection with its empty cells filled from other rows. It also warns of changes."""
    records = selection.files[0]
    table, patients = records.whole, selection.patients
    fixed = fixed_columns(selection, spec)
    if patients is None and not spec.distinct_rows:
        patients = _likely_patients(selection, fixed, spec)
    chosen = records.rows[records.rows >= 0]
    if patients is None or len(chosen) == len(patients):
        return selection
    series, visits = same_series(selection, chosen), _visit_filters(selection, patients, spec)
    held = [rows for name, rows in selection.conditions.items() if name not in visits]
    other_visits = np.where(np.logical_and.reduce([series, *held]), patients, MISSING)
    is_later = bool(visits) and not _is_first_visit(table, visits[0], spec)
    sources: dict[str, Ints] = {}
    needs_dropouts = keep_missing and (records.rows < 0).any()
    _, firsts, patient = np.unique(patients, return_index=True, return_inverse=True)
    first_cells = itemgetter(*firsts[patient].tolist())
    for name in fixed if is_later or spec.id else ():
        cells = table.cells(table.find(name))
        if not needs_dropouts and first_cells(cells) == tuple(cells):
            continue  # Usually all of a patient's rows are alike, and this is quick to see.
        # The arm and the strata are the same for every parameter, and are read for dropouts too.
        is_design = name in (spec.treatment.column, *spec.strata)
        rows = (selection.design if is_design and selection.design else records).rows
        codes = value_codes(table, name, spec, None if is_design else series)
        if (codes == MISSING).all():  # Another parameter has another baseline, so it comes last.
            codes = value_codes(table, name, spec)
        if is_later and name != spec.treatment.column and not _AGE.search(name.lower()):
            _warn_of_changes(table, name, visits[0], other_visits, codes, chosen)
        if spec.id and (codes[rows[rows >= 0]] == MISSING).any():
            source = _sources(table, name, patients, codes, rows, spec)
            if (source != rows).any():
                sources[name] = source
        if needs_dropouts:
            # A patient without the chosen row stays in the analysis, and so needs their covariates.
            source = sources.get(name, rows)
            codes = value_codes(table, name, spec)
            sources[name] = from_any_row(
                source, selection.owners, patients, codes, series, spec.has_blank(name)
            )
    _note_sources(records, sources, visits)
    return with_sources(selection, sources)


def fixed_columns(selection: Selection, spec: TrialSpec) -> list[str]:
    """The arm, the strata and the covariates, other than those that a subject-level file gives."""
    joined = {label_key(name) for part in selection.files[1:] for name in part.whole.headers}
    fixed = [spec.treatment.column, *spec.strata, *spec.continuous, *spec.categorical]
    return [name for name in dict.fromkeys(fixed) if label_key(name) not in joined]


def from_any_row(
    rows: Ints, owners: Ints, patients: Ints, codes: Ints, series: Bools, takes_blank: bool
) -> Ints:
    """In place of each -1, a row with that patient's value, if patients have just one.

    The rows of the chosen parameter come first, since another parameter has another baseline. With
    `takes_blank`, an empty cell stands for a value, and is taken last.
    """
    candidates = [np.where(series, codes, MISSING), codes]
    if takes_blank:
        candidates.append(np.where(codes == MISSING, 0, MISSING))
    for known in candidates:
        if (rows < 0).any() and not (values := PatientValues.of(patients, known)).vary:
            rows = np.where(rows < 0, values.row_of(owners), rows)
    return rows


def with_sources(selection: Selection, sources: dict[str, Ints]) -> Selection:
    """The selection with each of these columns read from the given rows of the first file."""
    table = selection.files[0].whole
    # Columns from the same rows share a part, and so the evidence of their decimal mark.
    parts = {rows.tobytes(): Part(table, rows) for rows in sources.values()}
    places = {key: place for place, key in enumerate(parts, len(selection.parts))}
    borrowed = {table.find(name): places[rows.tobytes()] for name, rows in sources.items()}
    return replace(selection, parts=[*selection.parts, *parts.values()], borrowed=borrowed)


def value_codes(table: Sheet, name: str, spec: TrialSpec, among: Bools | None = None) -> Ints:
    """A code for each row's value, or MISSING for a row that is not `among` those wanted."""
    among = np.ones(len(table.lines), dtype=bool) if among is None else among
    missing = Missing(spec.missing_codes, spec.not_missing)
    if name == spec.treatment.column:
        return read_arm(table, spec).codes
    if name not in (*spec.continuous, spec.outcome):
        return np.where(among, read_factor(table, table.find(name), missing).codes, MISSING)
    cells = [*compress(table.cells(table.find(name)), among.tolist())]
    seen, by_cell, codes = dict[Cell, int](), {}, np.full(len(among), MISSING)
    for cell in set(cells):
        try:
            value: Cell = float(cell.replace(",", ".")) if isinstance(cell, str) else cell
        except ValueError:  # The rows that are not analysed may hold anything.
            value = label_key(cell)
        may_be_missing = missing.codes or isinstance(value, str) or value != value
        is_missing = may_be_missing and missing.number(cell)
        by_cell[cell] = MISSING if is_missing else seen.setdefault(value, len(seen))
    codes[among] = [*map(by_cell.__getitem__, cells)]
    return codes


def _sources(
    table: Sheet, name: str, patients: Ints, codes: Ints, rows: Ints, spec: TrialSpec
) -> Ints:
    """For each of these rows, the one to read the column from."""
    values, present = PatientValues.of(patients, codes), rows[rows >= 0]
    filled = (codes[present] != MISSING).mean()
    # A flag may be blank because it is off, and a measurement may differ at each visit.
    is_flag = len(np.unique(codes[codes != MISSING])) == 1
    is_flag |= spec.has_blank(name)
    if (is_flag and filled > 0) or (values.vary and filled > SLIPS):
        return rows
    is_empty = (rows >= 0) & (codes[rows] == MISSING)
    if len(unsettled := rows[is_empty & values.has_several[patients[rows]]]):
        patient = patient_name(table, unsettled[0], spec)
        if len(unsettled) > len(present) / 2:
            raise InputError(
                f"Column {name!r} is empty in the chosen rows of {table.file}, and the other rows "
                f"give different values of it for {counted(len(unsettled), 'patient')}, such as "
                f"{patient!r}. Put each patient's value at randomization in a column of its own, "
                "and use that."
            )
        table.notes.append(
            warning("rows.several_values", column=name, patients=len(unsettled), example=patient)
        )
    others = values.row_of(patients[rows])
    return np.where(is_empty & (others >= 0), others, rows)


def _note_sources(records: Part, sources: dict[str, Ints], visits: Sequence[str]) -> None:
    table = records.whole
    visit = read_factor(table, table.find(visits[0]), Missing()) if sources and visits else None
    columns: dict[tuple[int, tuple[str, ...]], list[str]] = {}  # by what there is to say of them
    for name, rows in sources.items():
        if len(others := rows[(records.rows >= 0) & (rows != records.rows)]):
            levels = visit.among(others).levels if visit else []
            columns.setdefault((len(others), tuple(levels)), []).append(name)
    table.notes += [
        message(
            "rows.borrowed",
            columns=names,
            patients=patients,
            visit_column=visit and visit.name,
            visits=list(levels),
        )
        for (patients, levels), names in columns.items()
    ]


def _warn_of_changes(
    table: Sheet, name: str, visit: str, patients: Ints, codes: Ints, chosen: Ints
) -> None:
    measured = patients[chosen[codes[chosen] != MISSING]]
    measured = measured[measured != MISSING]
    repeated = int((np.bincount(patients[codes != MISSING] + 1)[measured + 1] > 1).sum())
    changed = int(PatientValues.of(patients, codes).has_several[measured].sum())
    if changed >= _FEWEST_CHANGES and changed > SLIPS * repeated:
        counts = {"changed": changed, "patients": len(measured)}
        table.notes.append(warning("rows.changes", column=name, visit_column=visit, **counts))


def same_series(selection: Selection, chosen: Ints) -> Bools:
    """The rows of the chosen parameter, which in ADaM share a baseline."""
    table = selection.files[0].whole
    series = np.ones(len(table.lines), dtype=bool)
    for name, rows in selection.conditions.items():
        if _PARAMETER_NAME.search(name.lower()) and name.upper() != adam.DERIVATION:
            series &= rows
    for name in adam.SERIES:
        if factor := adam.read(table, name):
            series &= np.isin(factor.codes, factor.codes[chosen])
    return series


def _visit_filters(selection: Selection, patients: Ints, spec: TrialSpec) -> list[str]:
    """The filters that choose among a patient's rows by time, and not by what was measured."""
    choosing = [
        name
        for name, rows in selection.conditions.items()
        if PatientValues.of(patients, rows.astype(int)).vary
        and not _PARAMETER_NAME.search(name.lower())
        and not name.upper().startswith(adam.SERIES)
    ]
    values = {name: label_key(spec.where[name][0]) for name in choosing}
    named = [n for n in choosing if is_visit_column(n, values[n])]
    return named or [name for name in choosing if spec.id and values[name].isdecimal()]


def _is_first_visit(table: Sheet, name: str, spec: TrialSpec) -> bool:
    """Whether the filter keeps the baseline row, as it may for a time to an event."""
    values = [*map(label_key, spec.where[name])]
    if all(map(_VISIT_ONE.fullmatch, values)):
        cells = set(table.cells(table.find(name)))
        return not any(_BASELINE_VISIT.search(label_key(cell)) for cell in cells)
    return all(map(_BASELINE_VISIT.search, values))


def _likely_patients(selection: Selection, fixed: Sequence[str], spec: TrialSpec) -> Ints | None:
    """Without `id`, a column's name may show each row's patient. No value is taken on its word."""
    table, rows = selection.files[0].whole, selection.files[0].rows
    names = [name for name in table.headers if is_patient_name(name)]
    names += table.headers[:1] if any(map(table.has, _REDCAP_COLUMNS)) else []
    is_chosen = np.bincount(rows, minlength=len(table.lines)) > 0
    for name in names:
        column = adam.position(table, name)
        if column is None or len(set(table.cells(column))) == len(table.lines):
            continue
        patients = numbered(identities(table, [name]))
        measured = np.flatnonzero(value_codes(table, spec.outcome, spec, is_chosen) != MISSING)
        is_one_each = 0 < len(np.unique(patients[measured])) == len(measured)
        if is_one_each and not PatientValues.of(patients, read_arm(table, spec).codes).vary:
            for wanted in fixed:
                if _is_only_elsewhere(table, wanted, patients, measured, spec):
                    raise InputError(
                        f"Column {wanted!r} is empty in the rows of {table.file} that have the "
                        f"outcome, but filled in other rows of the same {name!r}. To take it from "
                        f"there, give {name!r} as the `id`."
                    )
            return patients
    arm, everyone = spec.treatment.column, np.zeros(len(table.lines), dtype=int)
    if len(rows) < len(everyone) and _is_only_elsewhere(table, arm, everyone, rows, spec):
        raise InputError(
            f"Column {arm!r} is empty in the rows that `where` keeps. If the arm is in another row "
            "of each patient, name the patient's column as the `id`."
        )
    return None


def _is_only_elsewhere(
    table: Sheet, name: str, patients: Ints, rows: Ints, spec: TrialSpec
) -> bool:
    """Whether a column is empty in all these rows, but not in their patients' other rows."""
    if not Missing(spec.missing_codes).number(table.cells(table.find(name))[rows[0]]):
        return False
    is_filled = value_codes(table, name, spec) != MISSING
    return bool(is_filled[np.isin(patients, patients[rows])].any() and not is_filled[rows].any())
