"""The Gram matrices of the patients who share a pattern of missing visits.

The MMRM depends on the data only through these, so its fit costs nothing that grows with n.
"""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints

_LEAST_BLOCK = 16  # Patients whose products are summed by one matrix multiplication.


class Grams(NamedTuple):
    """Y is 0 where it is missing. Trials with fewer than G patterns end in empty ones."""

    seen: Floats  # (B, G, J): 1 at the pattern's observed visits
    dd: Floats  # (B, G, q, q): D'D
    yd: Floats  # (B, G, J, q): Y'D
    yy: Floats  # (B, G, J, J): Y'Y

    @property
    def counts(self) -> Floats:
        """The patients in each pattern, (B, G). D's first column is the intercept."""
        return self.dd[:, :, 0, 0]

    @property
    def pairs(self) -> Floats:
        """The patients who are seen at both of two visits, (B, J, J)."""
        return (self.seen.mT * self.counts[:, None, :]) @ self.seen

    def take(self, which: Ints | Bools) -> "Grams":
        return Grams(*(part[which] for part in self))

    def kronecker(self, weights: Floats) -> Floats:
        """Σ_k weights_k ⊗ D_k'D_k: (…, B, G, J, J) gives (…, B, Jq, Jq)."""
        *batch, _, visits, _ = weights.shape
        q = self.dd.shape[2]
        sums = (flat(weights).mT @ flat(self.dd)).reshape(*batch, visits, visits, q, q)
        return sums.swapaxes(-2, -3).reshape(*batch, visits * q, visits * q)

    def traces(self, matrix: Floats) -> Floats:
        """Σ_i X_i·matrix·X_i' in each pattern: (…, B, Jq, Jq) gives (…, B, G, J, J)."""
        batch, (patterns, visits, q) = matrix.shape[:-2], self.yd.shape[1:]
        blocks = matrix.reshape(*batch, visits, q, visits, q).swapaxes(-2, -3)
        sums = flat(self.dd) @ blocks.reshape(*batch, visits**2, q**2).mT
        return sums.reshape(*batch, patterns, visits, visits)


def flat(matrices: Floats) -> Floats:
    """Each matrix as one row, so that a sum over patterns is one matrix product."""
    return matrices.reshape(*matrices.shape[:-2], matrices.shape[-2] * matrices.shape[-1])


class Patterns:
    """The patients of B trials, grouped by the visits at which they are seen."""

    def __init__(self, seen: Bools):  # (B, n, J)
        count, n, visits = seen.shape
        codes = seen @ (1 << np.arange(visits, dtype=np.int64))
        order = np.argsort(codes, axis=1, kind="stable")
        is_first = np.diff(np.take_along_axis(codes, order, axis=1), axis=1, prepend=-1) > 0
        self.index = np.empty((count, n), dtype=np.intp)  # each patient's pattern in their trial
        np.put_along_axis(self.index, order, is_first.cumsum(axis=1) - 1, axis=1)

        self._order = (order + n * np.arange(count)[:, None]).ravel()
        self._starts = np.flatnonzero(is_first)
        first = self._order[self._starts]
        self._slots = first // n, self.index.ravel()[first]
        self.seen = np.zeros((count, self.index.max() + 1, visits))
        self.seen[self._slots] = seen.reshape(-1, visits)[first]

    def grams(self, d: Floats, y: Floats) -> Grams:
        """From the (B, n, q) design and the (B, n, J) outcomes."""
        q, width = d.shape[2], d.shape[2] + y.shape[2]
        # Each pattern is padded to whole blocks, so that patterns of all sizes are one batch.
        length = max(_LEAST_BLOCK, width)
        sizes = np.diff(self._starts, append=len(self._order))
        blocks = -(-sizes // length)
        first_block = blocks.cumsum() - blocks
        place = np.empty_like(self._order)
        place[self._order] = np.arange(len(place)) + np.repeat(
            length * first_block - self._starts, sizes
        )
        rows = np.zeros((blocks.sum(), length, width))
        rows.reshape(-1, width)[place] = np.concatenate([d, y], axis=2).reshape(-1, width)

        gram = np.zeros((*self.seen.shape[:2], width, width))
        gram[self._slots] = np.add.reduceat(rows.mT @ rows, first_block)
        parts = gram[..., :q, :q], gram[..., q:, :q], gram[..., q:, q:]
        return Grams(self.seen, *(part.copy() for part in parts))
