"""Whitened covariates Z, with ZZ' = X Σ⁺ X', as the three products that the estimators need."""

from typing import Protocol

import numpy as np

from semitrial.base.arrays import Floats, Ints, apply, dot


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
