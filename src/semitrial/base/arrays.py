"""Array types, and the few operations that the batched formulas share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Matrix times vector for each of a batch: (C, r, c) and (C, c) give (C, r)."""
    return (matrices @ vectors[:, :, None])[:, :, 0]


def dot(u: Floats, v: Floats) -> Floats:
    """Inner product for each of a batch: (C, m) and (C, m) give (C,)."""
    return np.asarray(np.vecdot(u, v))


def diagonal_matrices(diagonals: Floats) -> Floats:
    """(C, k) gives (C, k, k)."""
    return diagonals[:, :, None] * np.eye(diagonals.shape[1])


def reciprocal(values: Array) -> Floats:
    """1/values, and 0 where they are 0."""
    return np.asarray((values != 0) / np.where(values != 0, values, 1))


def add_to_rows(totals: Floats, rows: Ints, values: Floats) -> None:
    """`totals[rows] += values`, where a row may be named twice. `totals` is contiguous."""
    # np.add.at is quick only in one dimension.
    size = totals[0].size
    np.add.at(totals.ravel(), (size * rows[:, None] + np.arange(size)).ravel(), values.ravel())


def count_by_row(codes: Ints, size: int) -> Ints:
    """How often each of 0 … size−1 stands in each row: (B, n) gives (B, size)."""
    offsets = size * np.arange(len(codes))[:, None]
    return np.bincount((codes + offsets).ravel(), minlength=size * len(codes)).reshape(-1, size)


def sort_by_row(codes: Ints, size: int) -> Ints:
    """Flat positions that sort each row of codes below `size`, ties kept in order."""
    # NumPy's stable sort is a linear-time radix sort on small integer types.
    order = np.argsort(codes.astype(np.min_scalar_type(size)), axis=1, kind="stable")
    order += codes.shape[1] * np.arange(len(codes))[:, None]
    return order.ravel()
