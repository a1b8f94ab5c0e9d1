"""Numbers that were probably entered to mean "no value", such as 999 or -97, -98 and -99."""

from functools import cache

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.base.labels import tidy
from semitrial.values.rounding import is_stored_form, stored_forms
from semitrial.words import Message, warning

# One of these, with its neighbours, need only lie far from the other values.
_USUAL = {-9999, -999, -99, -9, 99, 99.9, 999, 999.9, 9999, 99999}
_TAIL = 20  # how many of the nearest values show how fast a column thins out
_CHANCE = 1e-3
_FILLED, _FEW = 10, 0.1  # patients at a scale's last value; and the share beyond it
_MOST = 0.3  # a larger share of the patients is more likely a group of its own


def warn_of_codes(column: str, values: Floats, width: int = 8) -> list[Message]:
    if not (codes := stray_codes(values, width)):
        return []
    rows = sum(int(is_stored_form(values, code, width).sum()) for code in codes)
    return [warning("reading.stray_codes", column=column, codes=[*map(tidy, codes)], rows=rows)]


def stray_codes(values: Floats, width: int = 8) -> list[float]:
    """The likely codes beyond either end of the other values.

    Codes come in families, and each would hide its neighbours. So all that could be codes are set
    aside together, and then judged by the gap that parts them from the rest.
    """
    values, forms = values[~np.isnan(values)], _stored_codes(width)
    if not len(values) or (values.min() not in forms and values.max() not in forms):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    plain = [place for place, value in enumerate(distinct.tolist()) if value not in forms]
    # A short scale, such as -3 to -1, can look like codes throughout.
    plain = plain or np.flatnonzero(np.abs(distinct) <= np.abs(distinct).min() + 9).tolist()
    low, high = plain[0], plain[-1]
    for place in (*range(low), *range(high + 1, len(distinct))):
        distinct[place] = forms[distinct[place]]
    end = len(distinct) - _codes_on_top(distinct[low:], counts[low:], high - low)
    start = _codes_on_top(-distinct[:end][::-1], counts[:end][::-1], end - 1 - low, sign=-1)
    return sorted({*distinct[:start].tolist(), *distinct[end:].tolist()})


def _codes_on_top(distinct: Floats, counts: Ints, last_plain: int, sign: int = 1) -> int:
    """How many of these ascending values are codes. Only those past `last_plain` can be."""
    for first in range(last_plain + 1, len(distinct)):
        rest, codes, beyond = distinct[:first], sign * distinct[first:], counts[first:].sum()
        gap, spread = distinct[first] - rest[-1], rest[-1] - rest[0]
        neighbours = codes[np.abs(codes - codes[0]) < 0.3 * abs(codes[0])]
        if sign * codes[0] < 0 and abs(codes[0]) <= 9:  # a small value on the side of 0 is real
            continue
        # Two long survival times can be 991 and 999, so a family needs more patients than that.
        judged = neighbours if beyond > 2 else codes[:1]
        if gap > spread / 2 and _USUAL.intersection(judged.tolist()):
            return len(codes)
        # A scale that ends on a well-filled value, as 0 to 6 may, has no tail to reach the codes.
        is_abrupt = counts[first - 1] >= max(beyond, _FILLED) and beyond <= _FEW * counts.sum()
        if is_abrupt and gap >= spread / 2 and gap >= 2:
            return len(codes)
        # A lone value, or a small one of the others' sign, is too often a real outlier.
        is_negative_alone = sign < 0 and codes[0] < 0 <= -rest[-1]
        is_family = beyond > 1 and (is_negative_alone or abs(codes[0]) > 9)
        is_suspect = (is_family or gap >= spread / 2) and beyond <= _MOST * counts.sum()
        if is_suspect and _chance_of_gap(rest, counts[:first], gap, beyond) < _CHANCE:
            return len(codes)
    return 0


def _chance_of_gap(rest: Floats, counts: Ints, gap: float, beyond: int) -> float:
    """That an exponential tail leaves so wide a gap under its `beyond` largest values.

    In such a tail the gap under the k-th largest value, times k, has one exponential distribution
    for every k. The gaps among the nearest values give its mean.
    """
    if len(rest) < 2:
        return 1.0
    gaps = np.diff(rest)[::-1][:_TAIL]
    ranks = beyond + counts[::-1].cumsum()[: len(gaps)]
    used = int(np.searchsorted(ranks, beyond + _TAIL)) + 1
    gaps, ranks = gaps[:used], ranks[:used]
    # Values on a grid are a step apart even where they have no gap.
    excess = max(gap - gaps.min(), 0)
    return float((1 + beyond * excess / (ranks @ gaps)) ** -(ranks[-1] - beyond))


@cache
def _stored_codes(width: int) -> dict[float, float]:
    """Each value that could be a code, by the forms that storage gives it."""
    sizes = {9.9, 9.99, 88.8, 99.7, 99.8, 99.9, 99.99, 888.8, 999.7, 999.8, 999.9, 999.99, 9999.9}
    for digits in range(2, 10):
        sizes |= {float(10**digits - step) for step in range(1, 11)}
        sizes |= {float(digit * digits) for digit in "5678"}
    codes = {*sizes, 7.0, 8.0, 9.0, *(-size for size in (*sizes, *range(1, 10), 100, 1000))}
    inexact = {form: code for code in codes for form in stored_forms(code, width)}
    return inexact | {float(code): float(code) for code in codes}
