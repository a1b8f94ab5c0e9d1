"""The worst and the median of many settings, against simulations with a known truth."""

import numpy as np
import pytest
from scipy import stats

from semitrial.report.atlas.extremes import largest, least, least_by_chance, least_rate, median
from semitrial.simulation.measures import Measure

RUNS = 1500


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.parametrize("worst", [0, 3])
def test_the_interval_holds_the_worst_true_value(correlation, worst):
    generator, truth = np.random.default_rng(1), np.r_[worst, np.zeros(29)]
    noise = generator.standard_normal((RUNS, 31))
    values = truth + correlation**0.5 * noise[:, :1] + (1 - correlation) ** 0.5 * noise[:, 1:]
    found = [largest([Measure(value, 1) for value in run]) for run in values]
    held = np.mean([each.low <= worst <= each.high for each in found])
    assert held > 0.95 - 3 * (0.05 * 0.95 / RUNS) ** 0.5
    if not worst and not correlation:  # where the worst setting's own interval would mislead
        assert np.mean([each.value - 1.96 <= worst for each in found]) < 0.6


def test_the_least_of_one_setting_has_its_own_interval():
    assert least([Measure(5, 1)]) == pytest.approx((5, 5 - 1.959964, 5 + 1.959964, 0))
    assert least([Measure(5, 1), Measure(2, 0), Measure(9, 1)])[::3] == (2, 1)


def test_a_medians_error_is_that_of_normal_theory():
    # The median of many equal normal values has the SD √(π/2K). 4,000 draws know it to 1.1%.
    assert median([Measure(7, 1)] * 201) == pytest.approx((7, (np.pi / 402) ** 0.5), rel=0.04)


def test_the_least_by_chance_is_the_binomials():
    expected = (stats.binom.sf(np.arange(2000), 2000, 0.95) ** 40).sum() / 2000
    # The least has an SD under 0.003, and 4,000 draws of it are averaged.
    assert least_by_chance(0.95, [2000] * 40) == pytest.approx(expected, abs=4 * 0.003 / 63)


@pytest.mark.parametrize("covered", [[20], [19, 20, 20], [0, 18]])
def test_the_least_rate_has_wilsons_limits_at_the_bonferroni_level(covered):
    level = 1 - 0.05 / len(covered)
    expected = stats.binomtest(min(covered), 20).proportion_ci(level, "wilson")
    worst = least_rate([count / 20 for count in covered], [20] * len(covered))
    assert (worst.low, worst.high) == pytest.approx(expected, abs=1e-12)
