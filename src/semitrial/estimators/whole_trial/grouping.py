"""Sum patients' values within the strata of C trials, and give strata's values to patients.

Patients' values are (C, n) or (C, q, n), and strata's are (C, S) or (C, q, S). Large arrays are
stored with q first, as they are gathered: arithmetic between two layouts is several times slower.
"""

from typing import Protocol

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints, apply, sort_by_row

# Up to this many strata, products with their indicators are quicker than sorting the patients.
_FEW_STRATA = 8


class Grouping(Protocol):
    counts: Ints  # (C, S)

    def arranged(self, values: Array) -> Array:
        """Put (C, n) values in the order of patients that the other methods expect."""

    def totals(self, values: Floats) -> Floats: ...

    def expand(self, values: Floats) -> Floats:
        """A new array of each patient's stratum's value."""

    def among(self, trials: Bools) -> "Grouping": ...


def grouping(stratum: Ints, counts: Ints) -> Grouping:
    if counts.shape[1] <= _FEW_STRATA:
        return _Indicators(counts, indicators(stratum, counts.shape[1]))
    return _Runs(counts, sort_by_row(stratum, counts.shape[1]).reshape(stratum.shape))


def indicators(codes: Ints, size: int) -> Floats:
    """(C, n) gives (C, size, n)."""
    return np.asarray(codes[:, None, :] == np.arange(size, dtype=codes.dtype)[:, None], dtype=float)


class _Indicators:
    def __init__(self, counts: Ints, members: Floats):
        self.counts, self._members = counts, members

    def arranged(self, values: Array) -> Array:
        return values

    def totals(self, values: Floats) -> Floats:
        return apply(self._members, values) if values.ndim == 2 else values @ self._members.mT

    def expand(self, values: Floats) -> Floats:
        if values.ndim == 2:
            return apply(self._members.mT, values)
        columns = np.empty((values.shape[1], len(values), self._members.shape[2]))
        return np.matmul(values, self._members, out=columns.swapaxes(0, 1))

    def among(self, trials: Bools) -> Grouping:
        return _Indicators(self.counts[trials], self._members[trials])


class _Runs:
    """Patients in order of stratum. The cost does not grow with the number of strata."""

    def __init__(self, counts: Ints, order: Ints):
        self.counts, self._order = counts, order
        self._filled = np.flatnonzero(counts)
        self._starts = (np.cumsum(counts) - counts.ravel())[self._filled]

    def arranged(self, values: Array) -> Array:
        return np.take(values, self._order)

    def totals(self, values: Floats) -> Floats:
        columns = values.swapaxes(0, -2)
        flat = columns.reshape(-1, len(values) * values.shape[-1])
        sums = np.zeros((len(flat), self.counts.size))
        sums[:, self._filled] = np.add.reduceat(flat, self._starts, axis=1)
        return sums.reshape(*columns.shape[:-1], self.counts.shape[1]).swapaxes(0, -2)

    def expand(self, values: Floats) -> Floats:
        columns = values.swapaxes(0, -2)
        flat = np.repeat(columns.reshape(-1, self.counts.size), self.counts.ravel(), axis=1)
        return flat.reshape(*columns.shape[:-1], flat.shape[1] // len(values)).swapaxes(0, -2)

    def among(self, trials: Bools) -> Grouping:
        return _Runs(self.counts[trials], self._order[trials])
