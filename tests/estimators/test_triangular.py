"""The batched routines for triangular matrices, against NumPy's general ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from semitrial.estimators.whitening import (
    cholesky,
    covariance_root,
    inverse_root,
    invert_lower,
    multiply,
)

SIZES = [0, 1, 7, 24, 25, 49, 70, 101]


def columns(p, count=3):
    return np.random.default_rng(p).standard_normal((count, p, 2 * p + 5))


def grams(p):
    return columns(p) @ columns(p).mT


@pytest.mark.parametrize("p", SIZES)
def test_the_inverse(p):
    lower = cholesky(grams(p))
    inverse = invert_lower(lower.copy())
    assert_allclose(inverse, np.linalg.inv(lower), atol=1e-14)
    assert not np.triu(inverse, 1).any()


@pytest.mark.parametrize("p", SIZES[1:])
@pytest.mark.parametrize("spoiled", [0.0, -1.0])
def test_a_matrix_without_a_factor_leaves_the_others(p, spoiled):
    gram = grams(p)
    expected = np.linalg.cholesky(gram)
    gram[1, p // 2] = gram[1, :, p // 2] = spoiled
    with np.errstate(all="ignore"):
        lower = cholesky(gram)
    assert_allclose(lower[::2], expected[::2], atol=1e-12)
    assert np.isnan(lower[1, -1, -1])


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize(
    "shape",
    [
        pytest.param(np.asarray, id="full"),
        pytest.param(np.tril, id="lower"),
        pytest.param(lambda w: w * np.eye(w.shape[1]), id="diagonal"),
        pytest.param(lambda w: w * (np.arange(w.shape[1]) < 20)[:, None], id="of low rank"),
        pytest.param(lambda w: np.array([*np.tril(w[1:]), w[0]]), id="one full"),
    ],
)
def test_the_product_skips_only_zeros(p, shape):
    roots = shape(grams(p))
    assert_allclose(multiply(roots, columns(p)), roots @ columns(p), atol=1e-11)


@pytest.mark.parametrize("patients", [4, 30])
def test_a_batch_of_several_ranks(patients):
    x = np.random.default_rng(1).standard_normal((4, patients, 6))
    x[1, :, 5], x[3, :, 1:] = x[1, :, 0], x[3, :, :1]
    root, rank = inverse_root(x)
    z = x @ root.mT
    assert list(rank) == list(np.linalg.matrix_rank(x))
    assert_allclose(z @ z.mT, x @ np.linalg.pinv(x, rcond=1e-10), atol=1e-10)


def test_covariances_with_and_without_an_inverse():
    x = columns(5)
    x[1, 4], x[2, 2] = x[1, 0] - x[1, 1], 0
    z = covariance_root(x @ x.mT) @ x
    assert_allclose(z.mT @ z, np.linalg.pinv(x, rcond=1e-10) @ x, atol=1e-12)
