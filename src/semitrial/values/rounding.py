"""Numbers that their storage has changed, such as 99.9 kept as 99.90000153 or 0.1 + 0.2.

Whole files are converted from one format to another, so the format does not say how a value was
once stored. Each value is tried against the storages that are in use.
"""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, sort_by_row
from semitrial.readers.table import Cell

_NOISE = 1e-12  # relative; what arithmetic leaves in double precision
_SINGLE_NOISE = 5e-7
_RESIDUE = 1e-10
_SHORT_DIGITS = 6  # single precision keeps every decimal of this length apart
_LONG_DECIMAL = re.compile(r"\s*-?\d*[.,]\d{4,}(?:[eE][+-]?\d+)?\s*", re.ASCII)


def stored_forms(number: float, width: int = 8) -> set[float]:
    """The values that storage can turn a number into. Sizes under 4 bytes need `width`."""
    if not 1e-30 < abs(number) < 1e30:
        return {number}
    single = float(np.float32(number))
    forms = {number, single, *(float(f"{single:.{digits}g}") for digits in range(8, 17))}
    if width == 2 and abs(number) < float(np.finfo(np.float16).max):
        forms.add(float(np.float16(number)))
    exponent = math.frexp(number)[1]
    for size in range(min(width, 4), 8):
        # SAS cuts bytes off: of an IEEE number in its own files, of an IBM one in transport files.
        for last_bit in (exponent + 11 - 8 * size, 4 * math.ceil(exponent / 4) + 8 - 8 * size):
            forms.add(math.ldexp(math.trunc(math.ldexp(number, -last_bit)), last_bit))
    return forms


def is_stored_form(values: Floats, number: float, width: int = 8) -> Bools:
    is_near: Bools = np.abs(values - number) <= _NOISE * abs(number)
    return is_near | np.isin(values, list(stored_forms(number, width)))


def are_one_number(first: Cell, second: Cell) -> bool:
    try:
        x, y = (float(str(cell).replace(",", ".")) for cell in (first, second))
    except ValueError:
        return False
    return math.isclose(x, y, rel_tol=_NOISE) or x in stored_forms(y) or y in stored_forms(x)


def plain_numbers(cells: Iterable[Cell], width: int = 8) -> dict[Cell, float]:
    """For each cell that storage or arithmetic has changed, the number that was meant."""
    values: dict[Cell, float] = {}
    for cell in cells:
        if not isinstance(cell, str):
            values[cell] = cell
        elif _LONG_DECIMAL.fullmatch(cell):
            values[cell] = float(cell.replace(",", "."))
    long = {
        cell: value
        for cell, value in values.items()
        if math.isfinite(value) and not value.is_integer()
    }
    meant: dict[float, float] = {}
    previous = math.inf
    for value in sorted(set(long.values())):
        short = _shortest(value, width)
        if short == value and abs(value - previous) <= _NOISE * abs(value):
            short = previous
        meant[value] = previous = short
    return {cell: meant[value] for cell, value in long.items() if meant[value] != value}


def _shortest(value: float, width: int) -> float:
    if _is_residue(np.array(value)):
        return 0.0
    for digits in range(1 if width < 4 else _SHORT_DIGITS - 1, _SHORT_DIGITS + 1):
        short = float(f"{value:.{digits}g}")
        gap = abs(short - value) / abs(value)
        if gap <= _NOISE or ((gap < 2e-6 or width < 4) and value in stored_forms(short, width)):
            return short
    return value


def _is_residue(values: Floats) -> Bools:
    """What a subtraction leaves in place of zero: tiny, and with only a few binary digits."""
    digits = np.frexp(values)[0] * 1024
    is_residue: Bools = (np.abs(values) < _RESIDUE) & (np.abs(digits - digits.round()) < 1e-6)
    return is_residue


def nested_groups(stratum: Ints, arm: Ints) -> list[Ints]:
    """Each arm of each stratum, each stratum, and the whole trial."""
    return [stratum.astype(np.int64) * (int(arm.max()) + 1) + arm, stratum, np.zeros_like(stratum)]


def may_be_level(columns: Floats, groupings: Sequence[Ints]) -> Bools:
    """The columns that `levelled` could change. The first grouping is the finest."""
    narrow, has_tie = _is_narrow_somewhere(columns, groupings[0]), np.zeros(columns.shape[1], bool)
    for grouping in groupings if narrow.any() else ():
        # A group of one is narrow in every column, so two rows of a larger one must agree too.
        first = np.unique(grouping, return_index=True)[1]
        last = len(grouping) - 1 - np.unique(grouping[::-1], return_index=True)[1]
        one, other = columns[first[first != last]], columns[last[first != last]]
        has_tie |= _are_near(one, other).any(axis=0)
    return narrow & has_tie


def _is_narrow_somewhere(columns: Floats, grouping: Ints) -> Bools:
    sizes = np.bincount(grouping)
    starts = (sizes.cumsum() - sizes)[sizes > 0]
    by_group = columns.take(sort_by_row(grouping[None], len(sizes)), axis=0)
    low, high = np.minimum.reduceat(by_group, starts), np.maximum.reduceat(by_group, starts)
    return np.asarray(_are_near(low, high).any(axis=0))


def _are_near(one: Floats, other: Floats) -> Bools:
    return np.abs(one - other) <= 2 * _RESIDUE + 2 * _SINGLE_NOISE * np.abs(other)


def levelled(values: Floats, groupings: Sequence[Ints]) -> Floats:
    """Give one value to each group whose values differ only by rounding. NaN stays.

    The estimators scale each term within a stratum, which would make a covariate of the noise.
    """
    rows = np.flatnonzero(~np.isnan(values))
    known = values[rows]
    if (known == known.round()).all():
        return values
    with np.errstate(over="ignore"):
        is_single = known.astype(np.float32) == known
    known = np.where(_is_residue(known), 0, known)
    noise, changed = _SINGLE_NOISE if is_single.all() else _NOISE, values
    for grouping in groupings:
        group = grouping[rows]
        low, high = np.full((2, grouping.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(low, group, known)
        np.maximum.at(high, group, known)
        low, high = low[group], high[group]
        # A group can hold one value twice, in single and in double precision.
        with np.errstate(over="ignore"):
            singles = np.bincount(group, is_single & (known != known.round()))[group] > 0
            is_flat = singles & (low.astype(np.float32) == high.astype(np.float32))
        is_flat |= high - low <= noise * np.abs(high)
        if (values[rows[is_flat]] != low[is_flat]).any():
            known = np.where(is_flat, low, known)
            changed = changed.copy()
            changed[rows[is_flat]] = low[is_flat]
    return changed


def two_valued(values: Floats) -> Floats:
    """Remove rounding errors from an outcome if that leaves at most two values."""
    if len(unique := np.unique(values[~np.isnan(values)])) > 20:
        return values
    plain = plain_numbers(distinct := unique.tolist())
    meant = {plain.get(value, value) for value in distinct}
    if not plain or len(meant) > 2 or (len(meant) == len(distinct) and meant != {0, 1}):
        return values
    return np.array([plain.get(value, value) for value in values.tolist()])
