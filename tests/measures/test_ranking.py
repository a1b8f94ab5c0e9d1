"""Grades of safety, and the choice between estimators."""

import numpy as np
import pytest

from semitrial.planning.ranking import Cost, cost_of, simplest_of_best
from semitrial.planning.safety import Grade, grade_rates
from semitrial.simulation.measures import Measure


@pytest.mark.parametrize(
    ("rate", "replicates", "expected"),
    [
        (0.05, 10_000, Grade.WITHIN),
        (0.058, 10_000, Grade.LIKELY_WITHIN),
        (0.062, 10_000, Grade.LIKELY_BEYOND),
        (0.07, 10_000, Grade.BEYOND),
        (0.0, 20, Grade.LIKELY_WITHIN),
    ],
)
def test_a_rate_is_graded_against_the_tolerance(rate, replicates, expected):
    assert grade_rates([Measure(rate)], 0.06, replicates) is expected


def test_the_worst_of_many_nominal_rates_is_not_called_unsafe():
    rates = np.random.default_rng(1).binomial(500, 0.05, (300, 40)) / 500
    grades = [grade_rates([*map(Measure, own)], 0.06, 500) for own in rates]
    assert grades.count(Grade.BEYOND) <= 0.025 * 300


def test_a_paired_error_is_the_spread_between_runs():
    generator, gaps = np.random.default_rng(2), []
    for _ in range(600):
        shared, own = generator.standard_normal((2, 400))
        widths = 2 + 0.2 * generator.standard_normal((2, 400))
        gaps.append(cost_of(shared, widths[0]).over(cost_of(shared + 0.5 * own, widths[1])))
    value, error = np.array(gaps).T
    assert error.mean() == pytest.approx(value.std(), rel=4 / np.sqrt(2 * 600))


def test_too_narrow_an_interval_earns_nothing_and_too_wide_a_one_costs():
    estimate = np.random.default_rng(4).standard_normal(400)
    narrow, exact, wide = (
        cost_of(estimate, np.full(400, z * estimate.std()), 1.96).value for z in (1.8, 1.96, 2.2)
    )
    assert narrow == pytest.approx(exact)
    assert wide - exact == pytest.approx(2 * np.log((2.2 + 0.841621) / (1.96 + 0.841621)))


def test_the_simpler_wins_a_tie_and_no_more():
    noise = np.random.default_rng(3).standard_normal(400)  # an error of 0.05
    for gap, expected in ((0.05, "simple"), (0.2, "complex")):
        assert (
            simplest_of_best({"simple": Cost(gap, noise), "complex": Cost(0, 0 * noise)})
            == expected
        )
