import numpy as np
import pytest
from scipy.stats import norm

from semitrial.planning.sample_size import crossing, power_of, sample_size

SIZES = np.array([100, 200, 400, 800])
POWER = norm.cdf(0.15 * np.sqrt(SIZES) - norm.ppf(0.975))
EXACT = ((norm.ppf(0.975) + norm.ppf(0.8)) / 0.15) ** 2


def test_a_wald_power_curve_gives_the_textbook_size():
    size = sample_size(SIZES.tolist(), POWER, 2000, 0.8)
    assert size.n == np.ceil(EXACT)
    assert size.low < size.n < size.high
    assert size.near == [200, 400]


def test_the_interval_covers_at_least_at_its_level():
    generator = np.random.default_rng(3)
    # Scenarios share their random numbers, so the curve's errors move together.
    shares = (generator.random((1000, 2000, 1)) < POWER).mean(axis=1)
    found = [sample_size(SIZES.tolist(), power, 2000, 0.8) for power in shares]
    covered = np.mean([size.low - 1 <= EXACT <= size.high for size in found])
    assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 1000)


@pytest.mark.parametrize(
    ("power", "obstacle", "near"),
    [
        ([0.2, 0.79], "grid_too_low", [200]),
        ([0.8, 1.0], "grid_too_high", [100]),
        ([0.5, 0.999], "grid_too_coarse", [100, 200]),
        ([0.0, 0.9], "grid_too_coarse", [100, 200]),
    ],
)
def test_no_size_is_given_where_the_grid_does_not_show_it(power, obstacle, near):
    size = sample_size([100, 200], power, 2000, 0.8)
    assert (size.n, size.obstacle, size.near) == (None, obstacle, near)


def test_a_curve_that_dips_again_counts_from_its_last_crossing():
    assert 400 < sample_size(SIZES.tolist(), [0.5, 0.81, 0.79, 0.99], 2000, 0.8).n < 800


def test_the_crossings_derivatives_are_its_finite_differences():
    power = np.array([0.6, 0.93])
    n, slopes = crossing([100, 200], power, 0.8)
    moved = [crossing([100, 200], power + step, 0.8)[0] for step in 1e-7 * np.eye(2)]
    assert slopes == pytest.approx((np.array(moved) - n) / 1e-7, rel=1e-4)


def test_a_failed_analysis_counts_against_power():
    assert power_of(0.9, failures=100, replicates=1000).value == pytest.approx(0.81)
