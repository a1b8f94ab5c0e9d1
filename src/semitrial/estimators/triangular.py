"""Batches of triangular matrices. NumPy has few routines for them, and SciPy is slow to import."""

import numpy as np

from semitrial.base.arrays import Floats, apply

_LARGEST_BY_ROWS = 24
_BAND_ROWS = 24  # fewer would skip more zeros, but BLAS is slow on thin matrices


def cholesky(gram: Floats) -> Floats:
    """Each of (C, p, p) matrices' lower factor. One that has none gets NaN from some column on."""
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
