"""Columns as integer codes, and how one column varies within the groups that another forms."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.base.labels import label_key, tidy
from semitrial.readers.table import Cell, Sheet
from semitrial.trial import adam
from semitrial.trial.rows.notation import in_full
from semitrial.values.factors import MISSING

SLIPS = 0.05  # This share of a patient's fixed values may differ, by a typing slip or a birthday.
_BLANKS = ("", " ", ".", "NA", "N/A", "NaN", "nan", "NULL")
_MEASUREMENT = re.compile(
    r"[<>]?-?\d*[.,]\d+(e[+-]?\d+)?\D*|\d+ ?[a-z%]{1,3}|\d+/\d+|.*\d:\d\d.*"
    r"|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d\d?[- ]?[a-z]{3}[- ]?\d{2,4}",
    re.IGNORECASE,
)
_YES = ("y", "yes", "1", "true")
_MOST_CONDITIONS = 5
_MOST_COLUMNS = 200
_ATTENDED = 0.5  # A value can be a visit only if this share of the patients have it.


@dataclass(frozen=True, eq=False)
class Coded:
    name: str
    codes: Ints  # positions in `values`, or MISSING
    values: Sequence[Cell]  # in the order in which they first occur

    @cached_property
    def count(self) -> int:
        return len(self.values)

    @cached_property
    def numbers(self) -> Floats | None:
        try:
            values = np.array(
                [v.replace(",", ".") if isinstance(v, str) else v for v in self.values]
            )
            return values.astype(float)
        except ValueError:
            return None

    @cached_property
    def is_label(self) -> bool:
        """Whether it holds whole numbers or text, rather than measurements or dates."""
        if self.numbers is not None:
            return bool((self.numbers == self.numbers.round()).all())
        return not any(_MEASUREMENT.fullmatch(str(value).strip()) for value in self.values[:5])

    @cached_property
    def is_serial(self) -> bool:
        """Whether it holds text labels, or mostly consecutive numbers."""
        if self.numbers is None or not self.is_label:
            return self.is_label
        return self.count >= 10 and bool((np.diff(np.sort(self.numbers)) == 1).mean() >= 0.6)

    def follows(self, other: "Coded", among: Bools | bool = True) -> bool:
        """Whether one may be worked out from the other, as a logarithm or a rank is."""
        known = (self.codes != MISSING) & (other.codes != MISSING) & among
        if self.numbers is None or other.numbers is None or known.sum() < 3:
            return False
        pair = self.numbers[self.codes[known]], other.numbers[other.codes[known]]
        x, y = (np.unique(values, return_inverse=True)[1] for values in pair)
        return bool(x.any() and y.any() and abs(np.corrcoef(x, y)[0, 1]) > 0.9)


def coded_columns(table: Sheet, rows: Ints) -> dict[int, Coded]:
    """Every column that differs between these rows, by its position."""
    wanted, columns = rows.tolist(), {}
    for position, name in enumerate(table.headers):
        cells, seen = table.cells(position), dict[Cell, int].fromkeys(_BLANKS, MISSING)
        codes = [seen.setdefault(cells[row], len(seen) - len(_BLANKS)) for row in wanted]
        if min(codes) < max(codes):
            values = list(seen)[len(_BLANKS) :]
            columns[position] = _in_one_notation(name, np.array(codes, dtype=np.int32), values)
    return columns


def _in_one_notation(name: str, codes: Ints, values: Sequence[Cell]) -> Coded:
    """Give 1e+05 the code of 100000, where the column has both."""
    if not (digits := in_full(values)):
        return Coded(name, codes, values)
    first: dict[str, Cell] = {}
    meant = [first.setdefault(digits.get(value) or tidy(value), value) for value in values]
    code = {value: place for place, value in enumerate(first.values())}
    return Coded(name, np.array([*map(code.get, meant), MISSING])[codes], [*code])


def from_numbers(name: str, values: Floats) -> Coded:
    known, codes = ~np.isnan(values), np.full(len(values), MISSING)
    distinct, codes[known] = np.unique(values[known], return_inverse=True)
    return Coded(name, codes, distinct.tolist())


def crossed(first: Ints, *others: Ints) -> Ints:
    """A code for each combination that occurs. MISSING counts as a value."""
    codes = np.unique(first, return_inverse=True)[1]
    for other in others:
        codes = np.unique(codes * (int(other.max()) + 2) + other + 1, return_inverse=True)[1]
    return codes


def changes(groups: Ints, codes: Ints) -> tuple[int, int]:
    """How many rows repeat a group, and how many of those change the value. Blanks are skipped."""
    known = (groups != MISSING) & (codes != MISSING)
    if not known.any():
        return 0, 0
    groups, codes = groups[known], codes[known]
    last = np.full(groups.max() + 1, MISSING)
    last[groups] = codes
    return len(groups) - int((last != MISSING).sum()), int((last[groups] != codes).sum())


def is_fixed_within(groups: Ints, codes: Ints) -> bool:
    repeats, changed = changes(groups, codes)
    return changed <= SLIPS * repeats


class PatientValues(NamedTuple):
    """What each patient's rows hold in one column, blanks aside."""

    rows: Ints  # by patient, the first row with a value, or -1; the last entry is for MISSING
    has_several: Bools  # by patient, whether the values differ

    @classmethod
    def of(cls, patients: Ints, codes: Ints) -> "PatientValues":
        filled = np.flatnonzero((patients != MISSING) & (codes != MISSING))
        owners = patients[filled]
        with_value, firsts = np.unique(owners, return_index=True)
        rows = np.full(patients.max() + 2, -1)
        rows[with_value] = filled[firsts]
        changed = owners[codes[filled] != codes[rows[owners]]]
        return cls(rows, np.bincount(changed, minlength=len(rows)) > 0)

    @property
    def vary(self) -> bool:
        """Whether too many patients have several values for these to be slips."""
        return bool(self.has_several.sum() > SLIPS * (self.rows >= 0).sum())

    def row_of(self, wanted: Ints) -> Ints:
        """A row with each wanted patient's value, or -1 unless they have exactly one."""
        rows = np.where(self.has_several, -1, self.rows)
        return rows[np.minimum(wanted, len(rows) - 1)]


def match_rate(codes: Ints) -> float:
    """The chance that two rows have the same value. One added match keeps it above zero."""
    sizes = np.bincount(codes[codes != MISSING]).astype(float)
    return float((sizes @ (sizes - 1) + 2) / (sizes.sum() * (sizes.sum() - 1) + 2))


def agreement(groups: Ints, codes: Ints) -> float:
    """-log P(unrelated rows agree this well within the groups), by Chernoff's bound."""
    repeats, changed = changes(groups, codes)
    if not repeats or changed > SLIPS * repeats:
        return 0.0
    known = (groups != MISSING) & (codes != MISSING)
    rate = match_rate(codes[known][np.unique(groups[known], return_index=True)[1]])
    slips = changed / repeats
    if rate >= 1 - slips:
        return 0.0
    cost = slips * math.log(slips / (1 - rate)) if changed else 0
    return repeats * ((1 - slips) * math.log((1 - slips) / rate) + cost)


class Condition(NamedTuple):
    position: int  # of the column in the file
    column: Coded
    code: int  # the value to keep


class VisitFilter(NamedTuple):
    conditions: list[Condition]
    is_complete: bool  # whether no patient is left with two rows


def visit_filter(patients: Ints, columns: Mapping[int, Coded]) -> VisitFilter:
    """Choose columns such as the visit, and a value of each, until no patient is repeated."""
    rows, conditions = patients != MISSING, list[Condition]()
    # The command line could not name a column with "=" in it.
    usable = [
        (i, column) for i, column in columns.items() if column.name and "=" not in column.name
    ]
    usable = sorted(usable, key=lambda item: item[1].count)[:_MOST_COLUMNS]
    while _extra_rows(patients[rows]) and len(conditions) < _MOST_CONDITIONS:
        ranked = [candidate for item in usable if (candidate := _rank(patients, rows, *item))]
        if not ranked:
            break
        conditions.append(best := max(ranked, key=lambda candidate: candidate[0])[1])
        rows = rows & (best.column.codes == best.code)
    return VisitFilter(conditions, not _extra_rows(patients[rows]))


def _extra_rows(patients: Ints) -> int:
    return len(patients) - int(np.count_nonzero(np.bincount(patients)))


def _rank(
    patients: Ints, rows: Bools, position: int, column: Coded
) -> tuple[tuple[float, ...], Condition] | None:
    """How well this column tells a patient's rows apart, and the value of it to keep."""
    patients, codes = patients[rows], column.codes[rows] + 1
    n, sizes = len(patients) - _extra_rows(patients), np.bincount(codes)
    if sizes.max() < _ATTENDED * n:
        return None
    visits = np.unique(crossed(patients, codes), return_index=True)[1]
    attended = np.bincount(codes[visits])  # the number of patients with each value
    told_apart = (len(visits) - n) / _extra_rows(patients)
    flag = adam.ANALYSIS_FLAG.fullmatch(column.name.upper())
    name = "ANL01FL" if flag else column.name.upper()
    priority: float = len(adam.ROW_KEYS) - adam.ROW_KEYS.index(name) if name in adam.ROW_KEYS else 0
    if attended.max() < _ATTENDED * n or not told_apart:
        return None
    # A column that changes within only some patients is an outcome, not a planned visit.
    if not priority and told_apart < 0.9 and (len(visits) < 1.8 * n or attended.max() < 0.9 * n):
        return None
    present = np.flatnonzero(attended).tolist()
    if flag:
        # ADaM analyses the flagged records, however many others there are.
        flagged = [c for c in present if c and label_key(column.values[c - 1]) in _YES]
        if not flagged:
            return None
        code = flagged[0]
        priority = priority - int(flag[1]) / 100 if attended[code] >= _ATTENDED * n else -1
    elif attended[0] or name == adam.DERIVATION:
        # Keep the value that most patients have, and of two such the one with fewer repeats.
        code = max(present, key=lambda c: (attended[c], -sizes[c]))
    else:
        # Keep the last visit that most patients attended.
        code = int(np.flatnonzero(attended >= max(0.6 * attended.max(), _ATTENDED * n))[-1])
    rank = priority, told_apart, attended.max(), -column.count, column.numbers is None, -position
    return rank, Condition(position, column, code - 1)
