"""Inverse square roots of Gram matrices: by Cholesky where that is safe, else by the SVD."""

import contextlib
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, dot, reciprocal

RANK_TOLERANCE = 1e-6
# Cholesky squares the condition number. Below this trace of the inverse (of a Gram matrix scaled
# to at most 1 on its diagonal) about ten digits survive, and no singular value is near the cut.
_LARGEST_SAFE_TRACE = 1e5


class Root(NamedTuple):
    """W with W'W = (X'X)⁺ on the span of X. Rows of W that the rank does not need are zero."""

    matrix: Floats  # (C, p, p)
    rank: Ints  # (C,)


def inverse_root(x: Floats, gram: Floats | None = None, rescale: bool = True) -> Root:
    """Whiten C matrices `x` of shape (C, m, p): the columns of `x @ W'` are orthonormal or zero.

    Columns are scaled to unit norm, and singular values below `RANK_TOLERANCE` of the largest are
    dropped. Without `rescale`, columns of norm at most 1 keep their scale and the cut is at
    `RANK_TOLERANCE` itself; W'W is then the Moore–Penrose inverse. `gram` is X'X, if it is known.
    """
    gram = x.mT @ x if gram is None else gram
    squares = np.diagonal(gram, axis1=1, axis2=2)
    scale = unit_scale(squares) if rescale else (squares > 0).astype(float)
    (root, rank), safe = cholesky_root(gram, scale)
    for index in np.flatnonzero(~safe):
        _, singular, directions = np.linalg.svd(_triangle(x[index]) * scale[index], False)
        kept = singular > RANK_TOLERANCE * (singular[0] if rescale else 1)
        rank[index] = kept.sum()
        root[index] = 0
        root[index, : rank[index]] = directions[kept] / singular[kept, None] * scale[index]
    return Root(root, rank)


def cholesky_root(gram: Floats, scale: Floats) -> tuple[Root, Bools]:
    """L⁻¹ for each Gram matrix LL', and whether it is accurate enough to use.

    `scale` (C, p) brings the diagonal to at most 1. A column whose scale is 0 is left out.
    """
    cell, column = np.nonzero(scale == 0)
    if len(cell):
        gram = gram.copy()
        gram[cell, column, column] = 1
    with np.errstate(all="ignore"):
        inverse = _invert_lower(_cholesky(gram))
        inverse[cell, column, column] = 0
        scaled = (inverse * reciprocal(scale)[:, None, :]).reshape(len(gram), -1)
        trace = dot(scaled, scaled)
    return Root(inverse, np.count_nonzero(scale, axis=1)), trace < _LARGEST_SAFE_TRACE


def covariance_root(covariance: Floats) -> Floats:
    """W with W'W = Σ⁺ for each of (K, p, p) covariance matrices, by the same rank rule."""
    scale = unit_scale(np.diagonal(covariance, axis1=1, axis2=2))
    values, vectors = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None, :])
    weights = unit_scale(values * (values > RANK_TOLERANCE**2 * values[:, -1:]))
    return np.asarray(weights[:, :, None] * vectors.mT * scale[:, None, :])


def unit_scale(squares: Floats) -> Floats:
    """1/√squares, and 0 where they are 0."""
    return np.asarray((squares > 0) / np.sqrt(np.where(squares > 0, squares, 1)))


def _triangle(x: Floats) -> Floats:
    """R of X = QR, a block of rows at a time, since LAPACK's route copies all of X twice."""
    triangle, step = x[:0], max(4096, 4 * x.shape[1])
    for start in range(0, len(x), step):
        stacked = np.vstack([triangle, x[start : start + step]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    return triangle


def _cholesky(gram: Floats) -> Floats:
    """Each matrix's lower factor, or NaN where it has none."""
    try:
        return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        # NumPy does not say which matrix failed.
        lower = np.full_like(gram, np.nan)
        for index, matrix in enumerate(gram):
            with contextlib.suppress(np.linalg.LinAlgError):
                lower[index] = np.linalg.cholesky(matrix)
        return lower


def _invert_lower(lower: Floats) -> Floats:
    """Forward substitution, a row at a time for the whole batch. It overwrites `lower`.

    NumPy has no triangular solver, and importing SciPy's costs a job more than it saves.
    """
    inverse = np.zeros_like(lower)
    diagonal = np.arange(lower.shape[1])
    pivots = inverse[:, diagonal, diagonal] = 1 / lower[:, diagonal, diagonal]
    lower *= -pivots[:, :, None]
    for row in range(1, lower.shape[1]):
        here = np.s_[:, row : row + 1, :row]
        np.matmul(lower[here], inverse[:, :row, :row], out=inverse[here])
    return inverse
