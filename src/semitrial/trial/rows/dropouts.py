"""What a long file's other rows say of the patients who have no row at the chosen visit."""

from collections.abc import Iterable

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key
from semitrial.readers.table import Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.values.factors import MISSING
from semitrial.values.missing import Missing

_SLIPS = 0.05  # the share of patients whose rows may differ in what is fixed for a patient


def in_population(patients: Ints, conditions: Iterable[Bools]) -> Bools:
    """For each patient, whether they meet the conditions that choose patients and not visits."""
    known, count = patients != MISSING, patients.max() + 1
    inside = np.bincount(patients[known], minlength=count) > 0
    for holds in conditions:
        some, other = (np.bincount(patients[known & h], minlength=count) for h in (holds, ~holds))
        if np.count_nonzero(some * other) <= _SLIPS * np.count_nonzero(some):
            inside &= some > 0
    return inside


def arm_rows(
    table: Sheet, patients: Ints, chosen: Ints, wanted: Ints, spec: TrialSpec
) -> tuple[Ints, Bools]:
    """For each wanted patient, a row with their arm or -1; and whether no chosen row has that arm.

    Where patients change arms, as in a crossover trial, no row tells the arm of another.
    """
    if not len(wanted):
        return wanted, np.zeros(0, dtype=bool)
    missing = Missing(spec.missing_codes, [*spec.not_missing, *spec.treatment.labels])
    cells, seen = table.cells(table.find(spec.treatment.column)), dict[str, int]()
    codes = {
        cell: MISSING if missing.label(cell) else seen.setdefault(label_key(cell), len(seen))
        for cell in set(cells)
    }
    arm = np.array([codes[cell] for cell in cells])
    rows = np.flatnonzero((patients != MISSING) & (arm != MISSING))
    own, firsts, sizes = np.unique(patients[rows], return_index=True, return_counts=True)
    row = np.full(max(patients.max(), wanted.max()) + 2, -1)  # the last is for no identifier
    row[own] = rows[firsts]
    changed = np.unique(patients[rows][arm[rows] != arm[row[patients[rows]]]])
    row[changed if len(changed) <= _SLIPS * (sizes > 1).sum() else own] = -1
    found = row[wanted]
    return found, (found >= 0) & ~np.isin(arm[found], arm[chosen])
