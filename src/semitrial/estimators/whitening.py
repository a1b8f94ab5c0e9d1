"""Inverse square roots of Gram matrices: by Cholesky where that is safe, else by the SVD."""

import contextlib
from typing import NamedTuple

import numpy as np

from semitrial.arrays import Bools, Floats, Ints

RANK_TOLERANCE = 1e-6
# Cholesky squares the condition number. Below this trace of the inverse (of a Gram matrix scaled
# to at most 1 on its diagonal) about ten digits survive, and no singular value is near the cut.
_LARGEST_SAFE_TRACE = 1e5


class Root(NamedTuple):
    """W with W'W = (X'X)⁺ on the span of X. Rows of W that the rank does not need are zero."""

    matrix: Floats  # (C, p, p)
    rank: Ints  # (C,)


def inverse_root(x: Floats, norm: float | Floats | None = None) -> Root:
    """Whiten C matrices `x` of shape (C, m, p): the columns of `x @ W'` are orthonormal or zero.

    By default columns are scaled to unit norm, and singular values below `RANK_TOLERANCE` of the
    largest are dropped. With `norm`, of shape (C,), columns keep their relative scale and the cut
    is at `RANK_TOLERANCE · norm`; W'W is then the Moore–Penrose inverse.
    """
    gram = _gram(x)
    squares = np.diagonal(gram, axis1=1, axis2=2)
    used = squares > 0
    if norm is None:
        scale = used / np.sqrt(np.where(used, squares, 1))
    else:
        scale = used / np.reshape(norm, (-1, 1))
    gram *= scale[:, :, None] * scale[:, None, :]
    diagonal = np.arange(x.shape[2])
    gram[:, diagonal, diagonal] += ~used

    root, safe = _inverse_cholesky(gram)
    rank = used.sum(axis=1)
    for index in np.flatnonzero(~safe):
        triangle = np.linalg.qr(x[index], mode="r") * scale[index]
        _, singular, directions = np.linalg.svd(triangle, full_matrices=False)
        kept = singular > RANK_TOLERANCE * (singular[0] if norm is None else 1)
        rank[index] = kept.sum()
        root[index] = 0
        root[index, : rank[index]] = directions[kept] / singular[kept, None]
    root *= scale[:, None, :]
    return Root(root, rank)


def covariance_root(covariance: Floats) -> Floats:
    """W with W'W = Σ⁺ for each of (K, p, p) covariance matrices, by the same rank rule."""
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    scale = (variances > 0) / np.sqrt(np.where(variances > 0, variances, 1))
    values, vectors = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None, :])
    kept = values > RANK_TOLERANCE**2 * values[:, -1:]
    weights = kept / np.sqrt(np.where(kept, values, 1))
    return np.asarray(weights[:, :, None] * vectors.mT * scale[:, None, :])


def _gram(x: Floats) -> Floats:
    return x.mT @ x


def _inverse_cholesky(gram: Floats) -> tuple[Floats, Bools]:
    """L⁻¹ for each Gram matrix LL', and whether it is accurate enough to use."""
    try:
        lower = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        # NumPy does not say which matrix failed.
        lower = np.full_like(gram, np.nan)
        for index, matrix in enumerate(gram):
            with contextlib.suppress(np.linalg.LinAlgError):
                lower[index] = np.linalg.cholesky(matrix)
    with np.errstate(all="ignore"):
        inverse = _invert_lower(lower)
        trace = np.einsum("cij,cij->c", inverse, inverse)
    return inverse, trace < _LARGEST_SAFE_TRACE


def _invert_lower(lower: Floats) -> Floats:
    """Forward substitution, a row at a time for the whole batch.

    NumPy has no triangular solver, and importing SciPy's costs a job more than it saves.
    """
    inverse = np.zeros_like(lower)
    diagonal = np.arange(lower.shape[1])
    pivots = inverse[:, diagonal, diagonal] = 1 / lower[:, diagonal, diagonal]
    steps = lower * -pivots[:, :, None]
    for row in range(1, lower.shape[1]):
        here = np.s_[:, row : row + 1, :row]
        np.matmul(steps[here], inverse[:, :row, :row], out=inverse[here])
    return inverse
