"""A long file: each patient's row at each visit, and the one value of each baseline column."""

from dataclasses import replace

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key, label_order, tidy
from semitrial.errors import InputError, counted, listing
from semitrial.readers.table import Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial import adam
from semitrial.trial.rows import other_rows
from semitrial.trial.rows.chosen_visits import choose_visits
from semitrial.trial.rows.groups import PatientValues
from semitrial.trial.rows.repeats import check_one_each_visit, patient_name
from semitrial.trial.rows.selection import Part, Selection, VisitRows, arms_by_reason
from semitrial.values.factors import MISSING, Factor, read_factor
from semitrial.values.missing import Missing
from semitrial.words import message, warning

IMPUTED = "carried forward or imputed"
NO_VISIT = "without a visit"
OTHER_VISIT = "at a visit that is not used"


def with_visits(selection: Selection, spec: TrialSpec) -> Selection:
    """The selection has the first row of each patient. This gives it their others."""
    table, patients, passing = selection.files[0].whole, selection.patients, selection.passing
    assert patients is not None  # A long file has an `id`.
    missing = Missing(spec.missing_codes, [*spec.not_missing, *spec.visits, str(spec.at)])
    visit = read_factor(table, table.find(str(spec.visit)), missing)
    selection = _in_order_of_enrolment(selection, patients, visit, spec)
    records = selection.files[0]
    is_imputed = passing & _imputed_rows(table, passing)
    observed = passing & ~is_imputed
    measured = observed & _has_outcome(table, spec)
    chosen = choose_visits(table, visit, observed, measured, spec)
    if count := int((measured & (visit.codes == MISSING)).sum()):
        table.notes.append(warning("schedule.no_visit", column=visit.name, rows=count))

    levels = [*chosen.levels, *filter(None, [chosen.baseline])]
    step = np.array([*(levels.index(v) if v in levels else -1 for v in visit.levels), -1])
    step = step[visit.codes]
    is_used = observed & (step >= 0)
    check_one_each_visit(table, np.flatnonzero(is_used & measured), patients, visit, spec)
    place = _places(selection, patients)
    rows = np.full((selection.size, len(levels)), -1)
    for among in (is_used & ~measured, is_used & measured):  # An empty cell yields to a value.
        rows[place[among], step[among]] = np.flatnonzero(among)
    counts = np.bincount(place[is_used], minlength=selection.size) + (records.rows < 0)

    sources = _baseline_sources(selection, patients, visit, chosen.levels[1:], spec)
    if chosen.baseline:
        sources[spec.outcome], rows = rows[:, -1], rows[:, :-1]
    selection = other_rows.with_sources(selection, sources)
    arm = selection.part_with(spec.treatment.column).table
    arms = [*arm.cells(arm.find(spec.treatment.column)), ""]
    reasons = {
        IMPUTED: is_imputed,
        NO_VISIT: observed & (visit.codes == MISSING),
        OTHER_VISIT: observed & ~is_used & (visit.codes != MISSING),
    }
    removed = selection.removed | arms_by_reason([arms[at] for at in place.tolist()], reasons)
    return replace(selection, removed=removed, visits=VisitRows(chosen.names, rows, counts))


def _places(selection: Selection, patients: Ints) -> Ints:
    """Each row's patient, as a place in the selection; or -1."""
    by_patient = np.full(max(patients.max(), selection.owners.max()) + 2, -1)
    by_patient[selection.owners] = np.arange(selection.size)
    by_patient[MISSING] = -1
    place, rows = by_patient[patients], selection.files[0].rows
    place[rows[rows >= 0]] = np.flatnonzero(rows >= 0)  # A row without an `id` stands alone.
    return place


def _in_order_of_enrolment(
    selection: Selection, patients: Ints, visit: Factor, spec: TrialSpec
) -> Selection:
    """That of the subject-level file, or else that in which the patients first appear."""
    position = selection.files[-1].rows
    if not spec.join:
        position = selection.owners  # The patients are numbered as they appear.
        by_identifier = _sorted_by_visit(selection.files[0].whole, patients, visit, spec)
        position = position if by_identifier is None else by_identifier[position]
    order = np.argsort(position, kind="stable")
    return replace(
        selection,
        parts=[Part(part.whole, part.rows[order]) for part in selection.parts],
        owners=selection.owners[order],
        design=None,
        order=np.arange(len(order)),
    )


def _sorted_by_visit(table: Sheet, patients: Ints, visit: Factor, spec: TrialSpec) -> Ints | None:
    """Each patient's rank by identifier, if the file is sorted by visit and then by identifier.

    A patient who missed the first visit appears late in such a file, but was not enrolled late.
    """
    if np.count_nonzero(np.diff(patients)) <= patients.max() or (patients == MISSING).any():
        return None
    firsts = np.unique(patients, return_index=True)[1].tolist()
    columns = [table.cells(table.find(name)) for name in spec.id]
    keys = [[label_order(label_key(cells[row])) for cells in columns] for row in firsts]
    rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    is_same_visit = np.diff(visit.codes) == 0
    is_sorted = is_same_visit.mean() > 0.5 and (np.diff(rank[patients])[is_same_visit] >= 0).all()
    return rank if is_sorted else None


def _has_outcome(table: Sheet, spec: TrialSpec) -> Bools:
    if spec.has_blank(spec.outcome):
        return np.ones(len(table.lines), dtype=bool)
    return np.asarray(other_rows.value_codes(table, spec.outcome, spec) != MISSING)


def _imputed_rows(table: Sheet, passing: Bools) -> Bools:
    derivation = adam.derivation_of(table)
    if derivation is None:
        return np.zeros(len(passing), dtype=bool)
    methods = [*filter(adam.is_unseen, derivation.present(passing))]
    is_imputed = derivation.is_in(methods)
    if not (passing & ~is_imputed).any():
        raise InputError(
            f"Every chosen row of {table.file} is imputed ({derivation.name} is "
            f"{listing(methods)}), and the visits need observations. Remove any filter on "
            f"{derivation.name}."
        )
    if methods:
        rows = int((is_imputed & passing).sum())
        table.notes.append(
            message("schedule.imputed", column=derivation.name, methods=methods, rows=rows)
        )
    return is_imputed


def _baseline_sources(
    selection: Selection, patients: Ints, visit: Factor, later: list[str], spec: TrialSpec
) -> dict[str, Ints]:
    """For the arm, the strata and the covariates, the row to read each patient's value from."""
    records, passing = selection.files[0], selection.passing
    table, sources = records.whole, {}
    series = other_rows.same_series(selection, np.flatnonzero(passing))
    partial: dict[tuple[str, ...], list[str]] = {}  # columns, by the only visits that have them
    for name in other_rows.fixed_columns(selection, spec):
        if spec.adjusts_for_baseline and label_key(name) == label_key(spec.outcome):
            continue
        codes = other_rows.value_codes(table, name, spec)
        values = PatientValues.of(patients, np.where(passing, codes, MISSING))
        if values.has_several.any():
            raise _changes(table, name, values, np.where(passing, codes, MISSING), patients, spec)
        rows = values.row_of(selection.owners)
        rows = other_rows.from_any_row(
            rows, selection.owners, patients, codes, series, spec.has_blank(name)
        )
        sources[name] = np.where(rows >= 0, rows, records.rows)
        filled = visit.present(passing & (codes != MISSING)) or visit.present(rows[rows >= 0])
        if filled and len(filled) < len(visit.present(passing)):
            partial.setdefault(tuple(filled), []).append(name)
    for levels, names in partial.items():
        is_late = set(levels) <= set(later)  # Many files keep baseline values in the first visit.
        where = {"visit_column": visit.name, "visits": [*levels], "is_late": is_late}
        note = warning if is_late else message
        table.notes.append(note("schedule.borrowed", columns=names, **where))
    return sources


def _changes(
    table: Sheet, name: str, values: PatientValues, codes: Ints, patients: Ints, spec: TrialSpec
) -> InputError:
    patient, column = int(values.has_several.argmax()), table.find(name)
    first = int(values.rows[patient])
    second = int(((patients == patient) & (codes != MISSING) & (codes != codes[first])).argmax())
    cells, labels = table.cells(column), table.value_labels.get(column, {})
    one, other = (
        f"{tidy(labels.get(cells[row], cells[row]))!r} in {table.unit} {table.lines[row]}"
        for row in (first, second)
    )
    remedy = "It must be fixed at randomization, so use a column that holds its baseline value."
    if name == spec.treatment.column:
        remedy = "Use the arm as randomized. A crossover trial needs another analysis."
    return InputError(
        f"Column {name!r} of {table.file} changes between the rows of "
        f"{counted(int(values.has_several.sum()), 'patient')}: "
        f"{patient_name(table, first, spec)!r} has {one} and {other}. {remedy}"
    )
