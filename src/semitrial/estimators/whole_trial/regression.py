"""Least squares on the strata's indicators and further columns, for C trials at once.

The strata never enter the Gram matrix: centring each column in them gives the same fit (Frisch,
Waugh and Lovell).
"""

from functools import cached_property

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, diagonal_matrices, dot, reciprocal
from semitrial.estimators.whitening import inverse_root
from semitrial.estimators.whole_trial.grouping import Grouping

# A column that centring shrinks by this factor only repeats the strata, and is set to 0.
_ROUNDING = 1e-12
_ESTIMABLE = 1e-8
_FEW_COLUMNS = 32


class Regression:
    """The design D = (strata, x), and B = (D' diag(weights) D + diag(penalty))⁺.

    Collinear columns are legal. Without `rescale`, x is whitened, and its slopes are minimum-norm.
    """

    def __init__(
        self,
        strata: Grouping,
        x: Floats,  # (C, q, n)
        weights: Floats | None = None,  # (C, n)
        penalty: Floats | None = None,  # (C, q)
        rescale: bool = True,
        overwrite: bool = False,  # Reusing x is faster, since it is still in the cache.
    ):
        self._strata, self._weights = strata, weights
        totals = strata.counts if weights is None else strata.totals(weights)
        self._per_weight = reciprocal(totals)  # (C, S)
        sums = strata.totals(x if weights is None else x * weights[:, None, :])
        self._centres = sums * self._per_weight[:, None, :]  # (C, q, S)
        centred = strata.expand(self._centres)
        np.subtract(x, centred, out=centred)

        rows = centred if weights is None else centred * np.sqrt(weights)[:, None, :]
        gram = _gram(rows)
        void = np.diagonal(gram, axis1=1, axis2=2) <= _ROUNDING**2 * dot(sums, self._centres)
        if void.any():
            rows[void] = gram[void] = gram.mT[void] = 0
        if penalty is not None:
            rows = np.concatenate([rows, diagonal_matrices(np.sqrt(penalty))], axis=2)
            gram += diagonal_matrices(penalty)
        self.root, self.rank = inverse_root(rows.mT, gram, rescale)
        del rows
        self.z: Floats = np.matmul(
            self.root, centred, out=x if overwrite else np.empty_like(x)
        )  # (C, q, n)
        self._centred = centred

    @cached_property
    def parameters(self) -> Ints:
        return np.asarray(np.count_nonzero(self._per_weight, axis=1) + self.rank)

    @cached_property
    def leverage(self) -> Floats:
        """h_i = weight_i · D_i B D_i', (C, n)."""
        squares = np.einsum("cqn,cqn->cn", self.z, self.z)
        return self._weighted(self._strata.expand(self._per_weight) + squares)

    def fit(self, y: Floats) -> tuple[Floats, Floats]:
        """Every patient's fitted value (C, n), even at weight 0, and the slopes (C, q)."""
        level = self._strata.expand(self._strata.totals(self._weighted(y)) * self._per_weight)
        whitened = apply(self.z, self._weighted(y - level))
        return level + apply(self.z.mT, whitened), apply(self.root.mT, whitened)

    def influence(self, by_stratum: Floats, by_column: Floats) -> Floats:
        """D B m, (C, K, n), for K vectors m in two parts: (C, K, S) and (C, K, q)."""
        within = (by_column - by_stratum @ self._centres.mT) @ self.root.mT @ self.z
        within += self._strata.expand(by_stratum * self._per_weight[:, None, :])
        return within

    def identifies(self, count: int) -> Bools:
        """Whether the first `count` slopes are estimable. If not, `fit` still gives numbers."""
        if (self.rank == self.z.shape[1]).all():
            return np.ones(len(self.z), dtype=bool)
        projection = dot(self._centred[:, :count] @ self.z.mT, self.root.mT[:, :count])
        return np.asarray((projection > 1 - _ESTIMABLE).all(axis=1))

    def _weighted(self, values: Floats) -> Floats:
        return values if self._weights is None else values * self._weights


def _gram(rows: Floats) -> Floats:
    """rows @ rows.mT.

    NumPy gives this product to BLAS's symmetric routine, which is slow with few columns. Doing the
    first row apart makes it use the general routine.
    """
    if not 0 < rows.shape[1] <= _FEW_COLUMNS:
        return rows @ rows.mT
    gram = np.empty((*rows.shape[:2], rows.shape[1]))
    np.matmul(rows[:, 1:], rows.mT, out=gram[:, 1:])
    gram[:, 0, 0], gram[:, 0, 1:] = dot(rows[:, 0], rows[:, 0]), gram[:, 1:, 0]
    return gram
