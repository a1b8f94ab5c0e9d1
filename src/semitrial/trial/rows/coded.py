"""Columns as integer codes, and the few questions that the search for repeated patients asks."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.readers.table import Cell, Sheet
from semitrial.values.factors import MISSING

_BLANKS = ("", " ", ".", "NA", "N/A", "NaN", "nan", "NULL")
_SLIPS = 0.05  # the share of repeated rows that may differ: a typing slip, or a birthday
_MEASUREMENT = re.compile(
    r"[<>]?-?\d*[.,]\d+(e[+-]?\d+)?\D*|\d+ ?[a-z%]{1,3}|\d+/\d+|.*\d:\d\d.*"
    r"|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d\d?[- ]?[a-z]{3}[- ]?\d{2,4}",
    re.IGNORECASE,
)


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
        """Whole numbers or text, and not measurements or dates."""
        if self.numbers is not None:
            return bool((self.numbers == self.numbers.round()).all())
        return not any(_MEASUREMENT.fullmatch(str(value).strip()) for value in self.values[:5])

    @cached_property
    def is_serial(self) -> bool:
        """Text, or numbers that were given out in turn."""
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
            columns[position] = Coded(name, np.array(codes, dtype=np.int32), values)
    return columns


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
    """How many rows repeat a group, and how many of those have another value. Blanks are passed."""
    known = (groups != MISSING) & (codes != MISSING)
    if not known.any():
        return 0, 0
    groups, codes = groups[known], codes[known]
    one = np.full(groups.max() + 1, MISSING)
    one[groups] = codes
    return len(groups) - int((one != MISSING).sum()), int((one[groups] != codes).sum())


def is_steady(groups: Ints, codes: Ints) -> bool:
    repeats, changed = changes(groups, codes)
    return changed <= _SLIPS * repeats


def match_rate(codes: Ints) -> float:
    """The chance that two rows have one value, as if one more pair had."""
    sizes = np.bincount(codes[codes != MISSING]).astype(float)
    return float((sizes @ (sizes - 1) + 2) / (sizes.sum() * (sizes.sum() - 1) + 2))


def surprise(groups: Ints, codes: Ints) -> float:
    """Minus the log of the chance that unrelated rows agree so well within groups (Chernoff)."""
    repeats, changed = changes(groups, codes)
    if not repeats or changed > _SLIPS * repeats:
        return 0.0
    known = (groups != MISSING) & (codes != MISSING)
    rate = match_rate(codes[known][np.unique(groups[known], return_index=True)[1]])
    slips = changed / repeats
    if rate >= 1 - slips:
        return 0.0
    cost = slips * math.log(slips / (1 - rate)) if changed else 0
    return repeats * ((1 - slips) * math.log((1 - slips) / rate) + cost)
