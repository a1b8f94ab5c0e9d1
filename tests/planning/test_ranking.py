"""Grades of safety, and the choice between estimators."""

import numpy as np
import pytest

from semitrial.planning.ranking import Cost, Estimators, cost_of, most_precise, simplest_of_best
from semitrial.planning.safety import Grade, Performance, check_all, grade_rates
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


def scenario(n=100, failures=0, coverage=0.95, bias=0):
    measures = Measure(coverage, 0.002), Measure(bias, 0.01)
    return Performance({"n": n}, n, 10_000, failures, *measures, 2, 8, 0.8, None, 2)


@pytest.mark.parametrize(
    ("fault", "measure", "value"),
    [
        ({"coverage": 0.9}, "coverage", 0.9),
        ({"bias": -0.5}, "bias", 0.25),
        ({"failures": 200, "coverage": 0.9}, "failures", 0.02),
    ],
)
def test_a_check_holds_its_worst_value_and_where_that_is(fault, measure, value):
    check = check_all([scenario(50), scenario(100, **fault), scenario(200)], 0.95)
    assert check[:4] == (Grade.BEYOND, measure, value, {"n": 100})


def ranked(**table):
    """Each estimator, the simplest first, has the patients that it needs and its scenario."""
    adjusting = [name for name in table if name not in ("unadjusted", "crude")]
    estimators = Estimators([*table], [*table], adjusting, reference=next(iter(table)))
    checks = {name: check_all([result], 0.95) for name, (_, result) in table.items()}
    costs = {name: Cost(np.log(n), np.zeros(2)) for name, (n, _) in table.items()}
    return most_precise(estimators, checks, costs)


SAFE = scenario()


@pytest.mark.parametrize("fault", [{"coverage": 0.939}, {"bias": 1}, {"failures": 200}])
def test_the_most_precise_estimator_must_be_safe(fault):
    ranking = ranked(crude=(100, SAFE), ancova=(80, SAFE), rash=(50, scenario(**fault)))
    assert (ranking.chosen, ranking.best, ranking.against) == ("ancova", "ancova", "crude")
    assert ranking.extra_patients[0] == pytest.approx(-0.2)
    assert not ranking.gains_nothing
    assert ranked(rash=(50, scenario(**fault))) is None


def test_adjustment_gains_nothing_if_it_only_ties_with_the_reference():
    ranking = ranked(crude=(100, SAFE), ancova=(99.5, SAFE))
    assert (ranking.chosen, ranking.best, ranking.gains_nothing) == ("crude", "ancova", True)


def test_precision_is_not_measured_against_a_reference_that_fails():
    ranking = ranked(unadjusted=(90, scenario(failures=200)), crude=(100, SAFE), ancova=(80, SAFE))
    assert ranking.against == "crude"
