import numpy as np
import pytest
from scipy.stats import norm

from semitrial.planning import is_inflated, sample_size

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
    ("power", "outside", "near"), [([0.2, 0.79], "above", [200]), ([0.8, 1.0], "below", [100])]
)
def test_nothing_is_extrapolated(power, outside, near):
    size = sample_size([100, 200], power, 2000, 0.8)
    assert (size.n, size.outside, size.near) == (None, outside, near)


def test_a_curve_that_dips_again_counts_from_its_last_crossing():
    assert 400 < sample_size(SIZES.tolist(), [0.5, 0.81, 0.79, 1.0], 2000, 0.8).n < 800


def test_inflation_is_judged_against_the_monte_carlo_error():
    assert not is_inflated(0.058, 0.05, 2000)
    assert is_inflated(0.058, 0.05, 20_000)
