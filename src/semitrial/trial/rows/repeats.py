"""Refuse rows that are not patients: visits, parameters, or the same row again."""

import json
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.base.labels import label_key, tidy
from semitrial.base.quoting import shell_word
from semitrial.errors import InputError, counted, joined, listing
from semitrial.readers.table import Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial.rows import schedule
from semitrial.trial.rows.groups import (
    Coded,
    VisitFilter,
    coded_columns,
    crossed,
    from_numbers,
    match_rate,
    visit_filter,
)
from semitrial.trial.rows.identifiers import (
    AnalysedRows,
    find_across_arms,
    find_identifier,
    is_named_as_patient,
)
from semitrial.trial.rows.notation import may_be_rounded
from semitrial.values.factors import MISSING, Factor
from semitrial.words import warning

_ROW_NUMBERS = {"", "rownames", "unnamed: 0", "index"}  # as R and pandas add them
_IF_DISTINCT = "If each row is a different patient, set `distinct_rows`."


def check_unique(
    table: Sheet, rows: Ints, patients: Ints, spec: TrialSpec, can_be_long: bool = True
) -> None:
    """Refuse a repeated value of `id` among these rows. `patients` has a code for each row."""
    if not _is_repeated(patients).any():
        return
    columns = coded_columns(table, rows)
    unused = _without(columns, table, [*spec.outcomes, spec.treatment.column, *spec.id])
    # Suggest a visit at which the outcome was measured, if that leaves no repeats.
    outcome = columns.get(table.find(spec.outcome)) if table.has(spec.outcome) else None
    measured = (
        patients if outcome is None else np.where(outcome.codes == MISSING, MISSING, patients)
    )
    visits = visit_filter(measured, unused)
    passing = [patients != MISSING, *(c.column.codes == c.code for c in visits.conditions)]
    if _is_repeated(patients[np.logical_and.reduce(passing)]).any():
        visits = visit_filter(patients, unused)
    names = [table.headers[table.find(name)] for name in spec.id]
    row, lines = _first_repeat(table, rows, patients)
    for cell in filter(may_be_rounded, (table.cells(table.find(name))[row] for name in names)):
        if not visits.conditions:
            raise InputError(
                f"The `id` {tidy(cell)!r} is in {lines} of {table.file}, and may have lost its "
                "last digits. Export the identifiers again, as text or with all their digits."
            )
    advice = _advice(table, visits, spec, names if can_be_long else [])
    raise InputError(f"{_describe(table, rows, patients, names)} {advice}")


def check_one_each_visit(
    table: Sheet, rows: Ints, patients: Ints, visit: Factor, spec: TrialSpec
) -> None:
    """Refuse two of these rows for one patient at one visit. `patients` is for the whole table."""
    rows = rows[patients[rows] != MISSING]
    pairs = patients[rows] * len(visit.levels) + visit.codes[rows]
    pairs = np.unique(pairs, return_inverse=True)[1]
    if not (is_repeated := _is_repeated(pairs)).any():
        return
    named = [*spec.outcomes, spec.treatment.column, *spec.id, visit.name]
    choice = visit_filter(pairs, _without(coded_columns(table, rows), table, named))
    row, lines = _first_repeat(table, rows, pairs)
    affected = len(np.unique(patients[rows[is_repeated]]))
    raise InputError(
        f"{table.file} has several rows at one visit for {counted(affected, 'patient')}: "
        f"{patient_name(table, row, spec)!r} has {visit.name!r} {visit.levels[visit.codes[row]]!r} "
        f"in {lines}. {_advice(table, choice, spec, [])}"
    )


def patient_name(table: Sheet, row: int, spec: TrialSpec) -> str:
    return " / ".join(tidy(table.cells(table.find(name))[row]) for name in spec.id)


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
    columns = coded_columns(table, rows)
    analysed = AnalysedRows(
        arm,
        strata=[Coded(factor.name, factor.codes, factor.levels) for factor in by],
        continuous=[from_numbers(name, values) for name, values in continuous.items()],
        categorical=[Coded(factor.name, factor.codes, factor.levels) for factor in categorical],
        unused=_without(columns, table, spec.analysed),
    )
    identifier = find_identifier(analysed)
    if not (identifier and identifier.visits.conditions):
        content = [column for column in columns.values() if column.name.lower() not in _ROW_NUMBERS]
        _check_identical(table, rows, content, set(analysed.unused.values()), is_resampled)
    if identifier:
        names = [column.name for column in identifier.columns]
        raise InputError(
            f"{_describe(table, rows, identifier.patients, names)} "
            f"{_advice(table, identifier.visits, spec, names)} {_IF_DISTINCT}"
        )
    if shared := find_across_arms(analysed):
        table.notes.append(warning("rows.across_arms", column=shared[0], patients=shared[1]))


def _without(columns: Mapping[int, Coded], table: Sheet, names: Sequence[str]) -> dict[int, Coded]:
    named = {table.find(name) for name in names if table.has(name)}
    return {position: column for position, column in columns.items() if position not in named}


def _is_repeated(patients: Ints) -> Bools:
    """For each row, whether its patient has another."""
    sizes = np.append(np.bincount(patients[patients != MISSING]), 0)
    return np.asarray(sizes[patients] > 1)


def _first_repeat(table: Sheet, rows: Ints, patients: Ints) -> tuple[int, str]:
    """The first row of the first repeated patient, and where that patient's rows are."""
    repeats = rows[patients == patients[_is_repeated(patients).argmax()]].tolist()
    lines = [str(table.lines[row]) for row in repeats[:4]]
    if len(repeats) > 4:
        lines.append(f"{len(repeats) - 4} more")
    return repeats[0], f"{table.unit}s {joined(lines)}"


def _describe(table: Sheet, rows: Ints, patients: Ints, names: Sequence[str]) -> str:
    row, lines = _first_repeat(table, rows, patients)
    value = " / ".join(tidy(table.cells(table.headers.index(name))[row]) for name in names)
    known = patients[patients != MISSING]
    return (
        f"{table.file} has several rows for one patient: {counted(len(known), 'row')} hold "
        f"{len(np.unique(known)):,} values of {' with '.join(map(repr, names))}, and {value!r} is "
        f"in {lines}."
    )


def _advice(table: Sheet, visits: VisitFilter, spec: TrialSpec, identifier: Sequence[str]) -> str:
    """With the patient's `identifier`, it also offers to read the file as a long one."""
    if not visits.conditions:
        return "No column picks out one row for each, so remove the extra rows from the file."
    where, described, offer = {}, [], ""
    for position, column, code in visits.conditions:
        labels = table.value_labels.get(position, {})
        are_distinct = len(set(map(label_key, labels.values()))) == len(labels)
        values = [tidy(labels.get(v, v) if are_distinct else v) for v in column.values]
        where[column.name] = "" if code == MISSING else values[code]
        described.append(f"{column.name!r} ({listing(values, 8)})")
        if identifier and not (offer or spec.status or spec.has_visits):
            offer = _offer_visits(identifier, column.name, values, where[column.name])
    # JSON is also YAML and Python. The command line makes options of it.
    example = json.dumps(where, ensure_ascii=False).replace("`", "\\u0060")
    how = " as a further filter" if spec.where else ""
    if replaced := [name for name in where if label_key(name) in map(label_key, spec.where)]:
        how = f" in place of the present filter on {listing(replaced)}"
    then = "run again" if visits.is_complete else "remove the repeats that are then left"
    return (
        f"Their rows differ in {joined(described)}. Choose the rows to analyse: for example, give "
        f"`where: {example}`{how} and {then}.{offer}"
    )


def _offer_visits(identifier: Sequence[str], column: str, values: list[str], chosen: str) -> str:
    if not schedule.is_visit_column(column, chosen):
        return ""
    target = [chosen, *schedule.scheduled(values)][-1]
    return (
        f" To use every visit, and keep the patients who drop out, give `id` "
        f"{' '.join(map(shell_word, identifier))}, `visit` {shell_word(column)} and `at` "
        f"{shell_word(target)} in place of a filter on {column!r}."
    )


def _check_identical(
    table: Sheet, rows: Ints, columns: list[Coded], unused: Collection[Coded], is_resampled: bool
) -> None:
    columns = sorted(columns, key=lambda column: -column.count)
    same: Ints = np.zeros(len(rows), dtype=np.int64)
    for column in columns:
        if (same := crossed(same, column.codes)).max() + 1 == len(rows):
            return
    firsts = np.unique(same, return_index=True)[1]
    identifiers = [
        column.name
        for column in columns
        if column in unused
        and column.count == len(firsts) >= len(rows) / 10
        and (column.codes != MISSING).all()
        and (is_named_as_patient(column) or (column.is_serial and column.count >= 10))
    ]
    if identifiers or (not is_resampled and _are_copies(columns, firsts, np.bincount(same) > 1)):
        included = f", {identifiers[0]!r} included" if identifiers else ""
        raise InputError(
            f"{table.file} repeats rows: of {len(rows):,}, only {len(firsts):,} differ. For one, "
            f"{_first_repeat(table, rows, same)[1]} are the same in every column{included}. Remove "
            f"the copies from the file. {_IF_DISTINCT}"
        )


def _are_copies(columns: Sequence[Coded], firsts: Ints, is_repeated: Bools) -> bool:
    """Whether far more rows are identical than the two columns with most values can explain.

    A row counts only if no different row has its value, since many patients can be all zeros.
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
