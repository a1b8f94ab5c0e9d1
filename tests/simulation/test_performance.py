import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

from semitrial.simulation.measures import MEASURES, performance

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
EXPECTED = pd.read_csv(REFERENCE / "expected_performance.csv")
Z_95, Z_50 = 1.959963984540054, 0.6744897501960817


@pytest.fixture(scope="module")
def replicates():
    table = pd.read_csv(REFERENCE / "replicates.csv").sort_values("replicate")
    return {
        name: (rows["estimate"].to_numpy(), rows["se"].to_numpy())
        for name, rows in table.groupby("estimator")
    }


@pytest.mark.parametrize(("estimator", "measure", "value", "mcse"), EXPECTED.to_numpy().tolist())
def test_against_rsimsum(replicates, estimator, measure, value, mcse):
    found = performance(*replicates[estimator], 1.0, 0.95, replicates["unadjusted"][0])
    assert_allclose(found[measure], (value, mcse), rtol=1e-8)


@pytest.mark.parametrize(("level", "z", "covered"), [(0.95, Z_95, 3), (0.5, Z_50, 2)])
def test_measures_that_rsimsum_lacks(level, z, covered):
    # var(t) = 14/3; s² has mean 5/2 and variance 3; s has mean 3/2 and variance 1/3.
    found = performance(np.array([0.0, 1, 2, 5]), np.array([1.0, 1, 2, 2]), 0.5, level)
    ratio, share = math.sqrt(14 / 3 / 2.5), covered / 4
    ratio_error = ratio * math.sqrt(3 / (4 * 4 * 2.5**2) + 1 / (2 * 3))
    assert_allclose(found["sd_se_ratio"], (ratio, ratio_error), rtol=1e-12)
    assert_allclose(found["mc_coverage"], (share, math.sqrt(share * (1 - share) / 4)), rtol=1e-12)
    assert_allclose(found["interval_width"], (3 * z, z / math.sqrt(3)), rtol=1e-12)
    assert_equal(found["failures"], (0, math.nan))
    assert tuple(found) == MEASURES


def test_mc_coverage_ignores_the_standard_errors(replicates):
    t, s = replicates["other"]
    narrow, usual = performance(t, s / 100, 1.0, 0.95), performance(t, s, 1.0, 0.95)
    assert narrow["mc_coverage"] == usual["mc_coverage"]
    assert narrow["coverage"].value < usual["coverage"].value


def test_failed_replicates_are_counted_and_left_out(replicates):
    (t, s), reference = replicates["other"], replicates["unadjusted"][0]
    failed = np.arange(len(t)) % 10 == 0
    found = performance(*np.where(failed, np.nan, [t, s]), 1.0, 0.95, reference)
    expected = performance(t[~failed], s[~failed], 1.0, 0.95, reference[~failed])
    assert (found.pop("failures").value, expected.pop("failures").value) == (20, 0)
    assert found == expected


def test_relative_precision_pairs_replicates_where_the_reference_failed(replicates):
    (t, s), reference = replicates["other"], replicates["unadjusted"][0]
    found = performance(t, s, 1.0, 0.95, np.r_[[np.nan] * 30, reference[30:]])
    expected = performance(t[30:], s[30:], 1.0, 0.95, reference[30:])
    assert found["relative_precision"] == expected["relative_precision"]


@pytest.mark.parametrize("estimates", [[np.nan] * 3, [1.0, np.nan, np.nan]])
def test_fewer_than_two_usable_replicates(estimates):
    t = np.array(estimates)
    found = performance(t, t, 1.0, 0.95, np.arange(3.0))
    assert found.pop("failures").value == np.isnan(t).sum()
    assert np.isnan(list(found.values())).all()


@pytest.mark.parametrize(
    ("estimates", "reference"),
    [([1.0, 2, 4], None), ([0.1] * 3, [1.0, 2, 4]), ([1.0, 2, 4], [0.1] * 3)],
)
def test_relative_precision_needs_two_estimators_that_vary(estimates, reference):
    reference = reference and np.array(reference)
    found = performance(np.array(estimates), np.ones(3), 1.0, 0.95, reference)
    assert np.isnan(found["relative_precision"]).all()
