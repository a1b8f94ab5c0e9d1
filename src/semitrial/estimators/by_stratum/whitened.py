"""Whitened covariates Z, with ZZ' = X Σ⁺ X', as the three products that the estimators need."""

from typing import Protocol

import numpy as np

from semitrial.base.arrays import Floats, Ints, apply


class Whitened(Protocol):
    """Z for C strata of m slots. Each `v` is (C, m), and 0 in the padding. Only `slots` count."""

    leverage: Floats  # (C, m): h = diag(ZZ'), 0 in the padding
    rank: Ints | None  # (C,); not computed for population moments

    def project(self, v: Floats, slots: slice) -> Floats:
        """Z'v, (C, p)."""

    def gram(self, v: Floats, slots: slice) -> Floats:
        """Z' diag(v) Z, (C, p, p)."""


class WhitenedPatients:
    """Z = XW' itself, with a row for each patient."""

    def __init__(self, x: Floats, root: Floats, rank: Ints | None = None):
        self._zt = root @ x.mT
        self.leverage: Floats = np.einsum("cpm,cpm->cm", self._zt, self._zt)
        self.rank = rank

    def project(self, v: Floats, slots: slice) -> Floats:
        return apply(self._zt[:, :, slots], v[:, slots])

    def gram(self, v: Floats, slots: slice) -> Floats:
        zt = self._zt[:, :, slots]
        return (zt * v[:, None, slots]) @ zt.mT

    def quadratic(self, matrices: Floats) -> Floats:
        """diag(ZMZ'), (C, m)."""
        return np.asarray(np.einsum("cpm,cpm->cm", self._zt, matrices @ self._zt))
