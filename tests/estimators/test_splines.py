import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from semitrial.base.splines import knots
from semitrial.trial.terms import Variables

X = np.random.default_rng(1).gamma(2, size=300)


def variables(x):
    return Variables(["x"], [], [], np.array(x, dtype=float)[:, None], ["x"])


def test_the_terms_span_scipys_natural_splines_and_are_straight_outside():
    t = np.quantile(X, [0.05, 0.35, 0.65, 0.95])
    spline, inside = CubicSpline(t, np.eye(4), bc_type="natural"), X.clip(t[0], t[-1])
    expected = spline(inside) + spline(inside, 1) * (X - inside)[:, None]
    names, terms = variables(X).terms(["splines"])
    design = np.column_stack([np.ones(300), terms])
    assert names == ["x", "x spline 1", "x spline 2"]
    assert_allclose(design @ np.linalg.lstsq(design, expected)[0], expected, atol=1e-10)


def test_linear_and_splines_share_the_variable_itself():
    for groups in (["linear", "splines"], ["splines", "linear"]):
        assert variables(X).terms(groups)[0] == ["x", "x spline 1", "x spline 2"]
        assert variables(X).count(groups) == 3


@pytest.mark.parametrize(
    ("x", "count"),
    [([0, 1] * 9, 1), ([0, 1, 2] * 9, 2), ([0, 1, 2, 9] * 9, 3), ([0] * 90 + [*X[:10]], 3)],
)
def test_ties_and_few_values_leave_independent_terms(x, count):
    terms = variables(x).terms(["splines"])[1]
    assert terms.shape[1] == count == np.linalg.matrix_rank(terms - terms.mean(axis=0))
    assert (np.diff(knots(np.array(x, dtype=float))) > 0).all()
