"""The algebra that regressions share: inverse roots of Gram matrices, and the ridge penalties.

A root is found by Cholesky where that is safe, and otherwise by the SVD.
"""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, dot, reciprocal

_LARGEST_BY_ROWS = 24  # A larger triangle is inverted faster by halves.
_BAND_ROWS = 24  # Narrower bands would skip more zeros, but BLAS is slow on thin matrices.


def cholesky(gram: Floats) -> Floats:
    """The lower factors of (C, p, p) matrices. If a matrix has none, its last columns are NaN."""
    try:
        return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        # NumPy does not say which matrix failed, and small trials often hold one that does.
        lower = np.zeros(gram.shape)
        for j in range(gram.shape[1]):
            column = gram[:, j:, j] - apply(lower[:, j:, :j], lower[:, j, :j])
            lower[:, j:, j] = column / np.sqrt(column[:, :1])
        return lower


def invert_lower(lower: Floats) -> Floats:
    """The inverse of each of (C, p, p) lower triangles, which may be overwritten."""
    return _invert_by_halves(lower) if lower.shape[1] > _LARGEST_BY_ROWS else _invert_by_rows(lower)


def _invert_by_halves(lower: Floats) -> Floats:
    """[A 0; B D]⁻¹ = [A⁻¹ 0; −D⁻¹BA⁻¹ D⁻¹]. A and D are one batch, and overlap if p is odd."""
    count, half = len(lower), -(-lower.shape[1] // 2)
    corners = invert_lower(np.concatenate([lower[:, :half, :half], lower[:, -half:, -half:]]))
    inverse = np.zeros(lower.shape)
    inverse[:, :half, :half], inverse[:, -half:, -half:] = corners[:count], corners[count:]
    below = inverse[:, half:, half:] @ lower[:, half:, :half]
    np.matmul(below, -corners[:count], out=inverse[:, half:, :half])
    return inverse


def _invert_by_rows(lower: Floats) -> Floats:
    """Forward substitution, a row at a time for the whole batch."""
    inverse = np.zeros(lower.shape)
    diagonal = np.arange(lower.shape[1])
    pivots = inverse[:, diagonal, diagonal] = 1 / lower[:, diagonal, diagonal]
    lower *= -pivots[:, :, None]
    for row in range(1, lower.shape[1]):
        here = np.s_[:, row : row + 1, :row]
        np.matmul(lower[here], inverse[:, :row, :row], out=inverse[here])
    return inverse


def multiply(roots: Floats, columns: Floats) -> Floats:
    """`roots @ columns`. Each band of rows skips the zeros that all the roots have at its ends."""
    if (p := roots.shape[1]) < 1.5 * _BAND_ROWS:
        return roots @ columns
    product, is_used = np.empty(columns.shape), (roots != 0).any(axis=0)
    for start in range(0, p, _BAND_ROWS):
        band = slice(start, start + _BAND_ROWS)
        used = np.flatnonzero(is_used[band].any(axis=0))
        span = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        np.matmul(roots[:, band, span], columns[:, span], out=product[:, band])
    return product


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
    if not safe.all():
        unsafe = np.flatnonzero(~safe)
        unsafe_scale = scale[unsafe, None, :]
        _, singular, directions = np.linalg.svd(_triangles(x, unsafe) * unsafe_scale, False)
        kept = singular > RANK_TOLERANCE * (singular[:, :1] if rescale else 1)
        root[unsafe], rank[unsafe] = 0, kept.sum(axis=1)
        weights = reciprocal(singular * kept)[:, :, None]
        root[unsafe, : singular.shape[1]] = weights * directions * unsafe_scale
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
        inverse = invert_lower(cholesky(gram))
        inverse[cell, column, column] = 0
        return Root(inverse, (scale != 0).sum(axis=1)), is_safe(inverse, scale)


def is_safe(root: Floats, scale: Floats) -> Bools:
    """Whether each Gram matrix, of which this is an inverse root, is far from singular."""
    trace = dot(np.einsum("cjk,cjk->ck", root, root), reciprocal(scale) ** 2)
    return trace < _LARGEST_SAFE_TRACE


def covariance_root(covariance: Floats) -> Floats:
    """W with W'W = Σ⁺ for each of (K, p, p) covariance matrices, by the same rank rule."""
    scale = unit_scale(np.diagonal(covariance, axis1=1, axis2=2))
    (root, _), safe = cholesky_root(covariance, scale)
    correlation = covariance * scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(correlation[~safe])
    weights = unit_scale(values * (values > RANK_TOLERANCE**2 * values[:, -1:]))
    root[~safe] = weights[:, :, None] * vectors.mT * scale[~safe, None, :]
    return root


def unit_scale(squares: Floats) -> Floats:
    """1/√squares, and 0 where they are 0."""
    return np.asarray((squares > 0) / np.sqrt(np.where(squares > 0, squares, 1)))


def _triangles(x: Floats, which: Ints) -> Floats:
    """R of each X = QR, a block of rows at a time, since LAPACK's route copies all of X twice."""
    triangles, step = x[which, :0], max(4096, 4 * x.shape[2])
    for start in range(0, x.shape[1], step):
        stacked = np.concatenate([triangles, x[which, start : start + step]], axis=1)
        triangles = np.asarray(np.linalg.qr(stacked, mode="r"))
    return triangles


# Largest first, so that a tie goes to the simplest fit. In an arm of two, all penalties tie.
PENALTIES = 10 ** np.linspace(2, -3, 11)
_TIE = 1e-8


def best_penalty(errors: Floats) -> Ints:
    """The place in `PENALTIES` of each row's least error."""
    return np.asarray((errors <= (1 + _TIE) * errors.min(axis=1, keepdims=True)).argmax(axis=1))
