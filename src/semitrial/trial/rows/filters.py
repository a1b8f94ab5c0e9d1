"""`where`: the rows that it keeps, and the patients whom it leaves without a row."""

from collections.abc import Mapping, Sequence

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key, loose_key
from semitrial.errors import InputError, listing
from semitrial.readers.table import ColumnError, Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial import adam
from semitrial.trial.rows.groups import SLIPS, PatientValues
from semitrial.values.factors import MISSING, Factor, read_factor
from semitrial.values.missing import Missing
from semitrial.words import message

Where = Mapping[str, Sequence[str]]


def by_column(where: Where, tables: Sequence[Sheet]) -> dict[str, list[str]]:
    """Two spellings of one column are one filter, which takes the values of both."""
    merged: dict[tuple[int, ...], tuple[str, list[str]]] = {}
    for name, values in where.items():
        place = tuple(table.find(name) if table.has(name) else -1 for table in tables)
        merged.setdefault(place, (name, []))[1].extend(values)
    return dict(merged.values())


def matches(tables: Sequence[Sheet], name: str, values: Sequence[str]) -> list[Bools]:
    """Each table's rows with one of the values. A value that no table has is refused."""
    passing, faults = [], {value: list[str]() for value in values}
    for table in tables:
        factor = read_factor(table, table.find(name), Missing(exceptions=values))
        codes = []
        for value in faults:
            try:
                codes.append(factor.code(value) if label_key(value) else MISSING)
            except InputError as error:
                faults[value].append(str(error))
        kept = {loose_key(factor.levels[code]) for code in codes if code != MISSING}
        others = (level for code, level in enumerate(factor.levels) if code not in codes)
        if alike := [level for level in others if loose_key(level) in kept]:
            table.notes.append(message("reading.like_filter", column=factor.name, levels=alike))
        passing.append(np.isin(factor.codes, codes))
    for problems in faults.values():
        if len(problems) == len(tables):
            raise ColumnError(f"{problems[0]} It is named in `where`.", name)
    return passing


def check_any(rows: Bools, table: Sheet, where: Where) -> None:
    if not rows.any():
        wanted = "; ".join(f"{name!r} is {listing(values)}" for name, values in where.items())
        raise InputError(f"No row of {table.file} passes all of `where`: {wanted}.")


def in_population(patients: Ints, conditions: Mapping[str, Bools]) -> Bools:
    """For each patient, whether they meet the conditions that define the population.

    Such a condition holds for all of a patient's rows or for none. The others choose visits.
    """
    known, count = patients != MISSING, patients.max() + 1
    inside = np.bincount(patients[known], minlength=count) > 0
    for name, holds in conditions.items():
        if name.upper() == adam.DERIVATION or adam.ANALYSIS_FLAG.fullmatch(name.upper()):
            continue  # These choose records. A patient who has no such record is a dropout.
        meets, fails = (np.bincount(patients[known & h], minlength=count) for h in (holds, ~holds))
        if np.count_nonzero(meets * fails) <= SLIPS * np.count_nonzero(meets):
            inside &= meets > 0
    return inside


def arm_rows(
    table: Sheet, patients: Ints, chosen: Ints, wanted: Ints, spec: TrialSpec
) -> tuple[Ints, Bools]:
    """For each wanted patient, a row that gives their arm, and whether the filter drops that arm.

    The row is -1 if there is none, or if patients change arms, as in a crossover trial.
    """
    if not len(wanted):
        return wanted, np.zeros(0, dtype=bool)
    arm = read_arm(table, spec).codes
    values = PatientValues.of(patients, arm)
    source = np.full(len(wanted), -1) if values.vary else values.row_of(wanted)
    # The chosen rows may leave the arm to their patients' other rows.
    others = values.row_of(patients[chosen])
    kept_arms = arm[np.append(chosen, others[others >= 0])]
    return source, (source >= 0) & ~np.isin(arm[source], kept_arms)


def arms_of(table: Sheet, patients: Ints, wanted: Ints, spec: TrialSpec) -> list[str]:
    """Each wanted patient's arm, or "" if their rows give none or several."""
    if not len(wanted) or not table.has(spec.treatment.column):
        return [""] * len(wanted)
    arm = read_arm(table, spec)
    rows = PatientValues.of(patients, arm.codes).row_of(wanted)
    return [arm.levels[arm.codes[row]] if row >= 0 else "" for row in rows.tolist()]


def read_arm(table: Sheet, spec: TrialSpec) -> Factor:
    missing = Missing(spec.missing_codes, [*spec.not_missing, *spec.treatment.labels])
    return read_factor(table, table.find(spec.treatment.column), missing)
