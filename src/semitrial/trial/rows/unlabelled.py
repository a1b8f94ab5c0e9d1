"""Look for a patient's rows where no column names the patient in each of them.

Clusters that were randomized whole can look the same, so what is found here is only a doubt.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Ints
from semitrial.errors import joined
from semitrial.trial.rows.coded import Coded, changes, crossed, is_steady, surprise
from semitrial.trial.rows.identifiers import (
    MOST_UNLABELLED_ROWS,
    SAMPLE,
    SURE,
    Rows,
    could_be_patients,
)
from semitrial.trial.rows.narrowing import narrow
from semitrial.values.factors import MISSING

_FEWEST_VALUES = 10  # of a column that can tell patients apart
_PAIRED_COLUMNS = 8
_FEWEST_ROWS = 1.5  # for each patient, on average
_FEWEST_SWITCHES = 0.25  # of arm, as a share of the patients: chance gives about half


class Unlabelled(NamedTuple):
    patients: Ints
    evidence: str


def find_unlabelled(rows: Rows) -> Unlabelled | None:
    return next(chain(_named_once(rows), _alike_at_baseline(rows)), None)


def _named_once(rows: Rows) -> Iterator[Unlabelled]:
    """A sheet may name each patient in their first row only, or in merged cells."""
    switches = np.count_nonzero(np.diff(rows.arm))
    for column in rows.others.values():
        if switches < _FEWEST_SWITCHES * column.count:
            continue  # in a file sorted by arm, any run of rows shares one
        is_filled = column.codes != MISSING
        if is_filled[0] and column.count == is_filled.sum() < len(is_filled) and column.is_label:
            groups = np.cumsum(is_filled) - 1
            if _are_randomized_whole(groups, rows.arm):
                evidence = f"the rows with no {column.name!r} have the arm of the row above"
                yield Unlabelled(groups, evidence)


def _alike_at_baseline(rows: Rows) -> Iterator[Unlabelled]:
    """Different patients who share their measurements do not also share an arm."""
    sample = np.random.default_rng(0).permutation(len(rows.arm))[:SAMPLE]
    for columns, needs_visits in _profiles(rows):
        sampled = crossed(*(each.codes[sample] for each in columns))
        repeats, changed = changes(sampled, rows.arm[sample])
        if not repeats or changed > 0.2 * repeats:
            continue
        groups = crossed(*(each.codes for each in columns))
        if _are_randomized_whole(groups, rows.arm) and (
            not needs_visits or narrow(groups, rows.others).steps
        ):
            names = joined(dict.fromkeys(repr(each.name) for each in columns))
            yield Unlabelled(groups, f"those with the same {names} also have the same arm")


def _profiles(rows: Rows) -> Iterator[tuple[Sequence[Coded], bool]]:
    """Columns that may describe a patient, and whether some are not known to be of the baseline."""
    if rows.measured:
        yield rows.baseline, False
    # A column that gives the arm by itself, such as a dose, would give it in any company.
    unused = (each for each in rows.others.values() if not is_steady(each.codes, rows.arm))
    most = len(rows.arm) / _FEWEST_ROWS
    fine = [each for each in (*rows.measured, *unused) if _FEWEST_VALUES <= each.count <= most]
    for pair in combinations(sorted(fine, key=lambda each: -each.count)[:_PAIRED_COLUMNS], 2):
        yield [*rows.strata, *pair], True


def _are_randomized_whole(groups: Ints, arm: Ints) -> bool:
    is_few = _FEWEST_ROWS <= len(groups) / (groups.max() + 1) <= MOST_UNLABELLED_ROWS
    return bool(is_few) and could_be_patients(groups) and surprise(groups, arm) >= SURE
