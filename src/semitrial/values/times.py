"""Dates, durations, and times that differ only by rounding."""

import math
import re
from collections.abc import Iterable

import numpy as np

from semitrial.base.arrays import Bools, Floats
from semitrial.base.labels import label_key
from semitrial.readers.table import Cell

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}|\d{4}-\d\d"
    rf"|(?:\d\d?[-/. ]*)?{_MONTH}[-/. ]*(?:\d\d?,? )?\d{{2,4}})(?:[ t:].*)?"
)
# The numbers that dates are stored as, from about 1980 to 2050.
_DATE_NUMBERS = (
    (1900, 2100),  # calendar years
    (3650, 55_000),  # days since 1970 (R), 1960 (SAS, Stata) or 1900 (Excel)
    (190_001, 210_012),  # 202403
    (19_000_101, 21_001_231),  # 20240315
    (3e8, 1.5e10),  # seconds since 1970, 1960 or 1582 (SPSS)
    (3e11, 3e18),  # finer parts of a second
)

_AMOUNT = r"\d+(?:\.\d+)?"
_WITH_UNIT = re.compile(rf"(-?{_AMOUNT}) ?(sec|second|min|minute|hour|day|week|month|year)s?")
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ISO_DURATION = re.compile(
    rf"p(?=.*\d)(?:({_AMOUNT})d)?(?:t(?:(\d+)h)?(?:(\d+)m)?(?:({_AMOUNT})s)?)?"
)
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}

# Shares of the mean time. The third is that of `timefix` in R's survival package, and the last
# two cover arithmetic in single precision.
_TOLERANCES = (1e-12, 1e-10, 1.5e-8, 1e-6, 1e-5)
_CHANCE = 1e-3


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DATE.fullmatch(label_key(cell)))


def look_like_dates(values: Floats) -> bool:
    """Times since randomization start near 0, whereas dates lie together, far from their origin."""
    if not len(known := values[values > 0]):
        return False
    first, last = known.min(), known.max()
    return last / 3 < first < last and any(a <= first and last <= b for a, b in _DATE_NUMBERS)


def duration(cell: Cell) -> tuple[float, str] | None:
    """The amount and unit of `12 weeks`, `3 days 04:30:00`, `36:00:00` or `P3DT4H`."""
    text = label_key(cell)
    if plain := _WITH_UNIT.fullmatch(text):
        return float(plain[1]), {"sec": "second", "min": "minute"}.get(plain[2], plain[2]) + "s"
    if parts := _CLOCK.fullmatch(text) or _ISO_DURATION.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups())
        return days + (3600 * hours + 60 * minutes + seconds) / _SECONDS["days"], "days"
    return None


def read_durations(cells: Iterable[Cell]) -> tuple[dict[str, float], str] | None:
    """Each cell's amount and their unit, if all are durations. Mixed units become days."""
    amounts = {}
    for cell in cells:
        if (amount := duration(cell)) is None:
            return None
        amounts[str(cell)] = amount
    units = {unit for _, unit in amounts.values()}
    if len(units) == 1:
        return {cell: amount for cell, (amount, _) in amounts.items()}, units.pop()
    if not units or not units <= set(_SECONDS):  # a month has no fixed length
        return None
    day = _SECONDS["days"]
    return {cell: n * _SECONDS[unit] / day for cell, (n, unit) in amounts.items()}, "days"


def tied(times: Floats) -> Floats:
    """Give one value to times that differ only by rounding, as 0.9 - 0.3 and 0.6 do. NaN stays.

    Among many exact times some are close by chance, so each tolerance is used only if it finds
    more close pairs than chance would, and few that are nearly as close.
    """
    known = ~np.isnan(times)
    distinct, place = np.unique(times[known], return_inverse=True)
    if (distinct == distinct.round()).all():
        return times
    scale = np.abs(distinct).mean()
    gaps, tolerance = np.diff(distinct) / scale, 0.0
    for wider in _TOLERANCES:
        apart = gaps[gaps > tolerance]
        close = int((apart <= wider).sum())
        nearly = int((apart <= 10 * wider).sum()) - close
        if close > 5 * nearly and _is_beyond_chance(close, len(apart) ** 2 * wider):
            # On a fine grid each time is close to the next, but the chain is long.
            spans = (np.ptp(distinct[group]) for group in _runs(gaps <= wider))
            tolerance = wider if max(spans) <= 2 * wider * scale else tolerance
    for group in _runs(gaps <= tolerance):
        distinct[group] = _roundest(distinct[group][0], distinct[group][-1])
    # A subtraction can leave a time of 0 just below it.
    distinct[(distinct < 0) & (distinct > -_TOLERANCES[1] * scale)] = 0
    merged = times.copy()
    merged[known] = distinct[place]
    return merged


def snapped(times: Floats, mark: float) -> Floats:
    """Move to the mark those times that differ from it only by rounding."""
    tolerance = np.clip(_CHANCE / len(np.unique(times)), _TOLERANCES[2], _TOLERANCES[-1])
    is_near = np.abs(times - mark) <= min(tolerance * mark, 0.5)  # whole numbers are exact
    return np.where(is_near, mark, times)


def _is_beyond_chance(count: int, expected: float) -> bool:
    """By a bound on the Poisson distribution's upper tail."""
    return count * math.log(expected) - math.lgamma(count + 1) < math.log(_CHANCE)


def _runs(is_joined: Bools) -> list[slice]:
    """The groups of two or more values, given whether each value is joined to the next."""
    edges = np.flatnonzero(np.diff(is_joined, prepend=False, append=False)).tolist()
    return [slice(start, end + 1) for start, end in zip(edges[::2], edges[1::2], strict=True)]


def _roundest(low: float, high: float) -> float:
    """The number with the fewest decimals from low to high."""
    middle = float(low + high) / 2
    return next((x for places in range(17) if low <= (x := round(middle, places)) <= high), middle)
