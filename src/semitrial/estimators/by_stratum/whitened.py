"""Whitened covariates Z, with ZZ' = X Σ⁺ X', as the three products that the estimators need.

Resampled patients share their source rows, so a sum over a stratum's patients is a weighted sum
over those rows. With each row's products u_j·u_k in a table, that is one large matrix product for
many trials, whatever their n.
"""

from typing import Protocol

import numpy as np

from semitrial.base.arrays import Floats, Ints, apply, dot
from semitrial.estimators.trials import Trials
from semitrial.estimators.whitening import cholesky_root, unit_scale


class Whitened(Protocol):
    """Z for C strata of m slots. Each `v` is (C, m), and 0 in the padding. Only `slots` count."""

    leverage: Floats  # (C, m): h = diag(ZZ'), 0 in the padding
    rank: Ints | None  # (C,); not computed for population moments

    def project(self, v: Floats, slots: slice) -> Floats:
        """Z'v, (C, p)."""

    def gram(self, v: Floats, slots: slice) -> Floats:
        """Z' diag(v) Z, (C, p, p)."""


class WhitenedPatients:
    """Z itself, with a row for each patient. It is given as Z', (C, p, m)."""

    def __init__(self, zt: Floats, present: Floats, rank: Ints | None = None):
        self._zt, self._present, self.rank = zt, present, rank
        self.leverage: Floats = np.einsum("cpm,cpm->cm", zt, zt) * present

    def project(self, v: Floats, slots: slice) -> Floats:
        return apply(self._zt[:, :, slots], v[:, slots])

    def gram(self, v: Floats, slots: slice) -> Floats:
        zt = self._zt[:, :, slots]
        return (zt * v[:, None, slots]) @ zt.mT

    def uncentred(self, mean: Floats) -> "WhitenedPatients":
        """For centred Z, the rows z + μ whitened again: by (I + μμ')^(−1/2), which is I − βμμ'."""
        stretch = np.sqrt(1 + dot(mean, mean))[:, None]
        along = (1 - apply(self._zt.mT, mean) / (1 + stretch)) / stretch
        zt = np.einsum("cp,cm->cpm", mean, along)
        zt += self._zt
        return WhitenedPatients(zt, self._present, self.rank)

    def quadratic(self, matrices: Floats) -> Floats:
        """diag(ZMZ'), (C, m)."""
        return np.asarray(np.einsum("cpm,cpm->cm", self._zt, matrices @ self._zt) * self._present)


# A table of products saves time only if many trials share it, and each draws many of its rows.
FEWEST_TRIALS = 16
_MOST_ROWS_PER_PATIENT = 1.5
_MOST_TABLE_VALUES = 4_000_000


class SourceRows:
    """One stratum's R source rows, as u = (1, whitened covariates), and their products."""

    def __init__(self, u: Floats, position: Ints):
        self.u = u  # (R, 1 + p)
        self.position = position  # each source row's place in its own stratum's `u`
        j, k = np.triu_indices(u.shape[1])
        self._products = u.T[j] * u.T[k]  # (pairs j ≤ k, R)
        self._upper, self._multiplicity = j * u.shape[1] + k, np.where(j == k, 1.0, 2.0)
        self._pair = np.empty((u.shape[1], u.shape[1]), dtype=int)
        self._pair[j, k] = self._pair[k, j] = np.arange(len(j))

    def gram(self, weights: Floats) -> Floats:
        """U' diag(w) U for each row w of (C, R) weights."""
        # "clip" only skips the bounds check, which takes as long as the copy.
        return np.take(weights @ self._products.T, self._pair, axis=1, mode="clip")

    def quadratic(self, matrices: Floats) -> Floats:
        """diag(U M U') for each of C symmetric matrices M, as (C, R)."""
        upper = np.take(matrices.reshape(len(matrices), -1), self._upper, axis=1)
        return np.asarray((upper * self._multiplicity) @ self._products)


class WhitenedSource:
    """Z = UW' for C resamples of one stratum, never formed. Use it only if it is `accurate`."""

    def __init__(self, source: SourceRows, rows: Ints, present: Floats):
        self._source, self._shape = source, (len(rows), len(source.u))
        self._places = source.position[rows] + len(source.u) * np.arange(len(rows))[:, None]
        gram = source.gram(self._totals(present, slice(None)))
        n = gram[:, 0, :1]
        (root, rank), safe = cholesky_root(gram, np.broadcast_to(n**-0.5, gram.shape[:2]))
        self.accurate = bool(safe.all())
        self.rank: Ints | None = rank - 1
        if self.accurate:
            # Past the first, the columns of UL⁻ᵀ are orthogonal to the constant: they are centred.
            self._root = root[:, 1:] * np.sqrt(n)[:, :, None]
            by_row = source.quadratic(self._root.mT @ self._root)
            self.leverage: Floats = np.take(by_row, self._places) * present

    def project(self, v: Floats, slots: slice) -> Floats:
        return apply(self._root, self._totals(v, slots) @ self._source.u)

    def gram(self, v: Floats, slots: slice) -> Floats:
        return self._root @ self._source.gram(self._totals(v, slots)) @ self._root.mT

    def _totals(self, v: Floats, slots: slice) -> Floats:
        """The sum of v over each source row's copies, (C, R)."""
        places, size = self._places[:, slots].ravel(), self._shape[0] * self._shape[1]
        totals = np.bincount(places, v[:, slots].ravel(), size)
        return np.asarray(totals, dtype=float).reshape(self._shape)


def source_rows(trials: Trials) -> dict[int, SourceRows]:
    """Each stratum's source rows, where they are shared and well conditioned."""
    (count, n), (rows, p) = trials.rows.shape, trials.covariates.shape
    if count < FEWEST_TRIALS or rows > _MOST_ROWS_PER_PATIENT * n:
        return {}
    if rows * (p + 1) * (p + 2) / 2 > _MOST_TABLE_VALUES:
        return {}
    home = np.full(rows, -1)
    home[trials.rows] = trials.stratum
    if not np.array_equal(home[trials.rows], trials.stratum):
        return {}

    sources, position = {}, np.zeros(rows, dtype=int)
    for code in np.unique(home[home >= 0]).tolist():
        in_stratum = np.flatnonzero(home == code)
        position[in_stratum] = np.arange(len(in_stratum))
        x = trials.covariates[in_stratum]
        x = x[:, np.ptp(x, axis=0) > 0]
        x -= x.mean(axis=0)
        gram = x.T @ x
        root, safe = cholesky_root(gram[None], unit_scale(gram.diagonal())[None])
        if safe[0]:
            # Whitened once here, every resample's Gram matrix is near the identity.
            z = np.sqrt(len(x)) * x @ root.matrix[0].T
            sources[code] = SourceRows(np.column_stack([np.ones(len(x)), z]), position)
    return sources
