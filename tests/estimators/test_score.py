"""Miettinen and Nurminen's method, against outside software and a direct maximisation."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import confint_proportions_2indep

from semitrial.estimators.score import ScoreTest
from semitrial.estimators.trials import Trials

STRATA = [(3, 20, 7, 22), (0, 9, 2, 15), (6, 12, 8, 11)]


def score(tables, is_ratio=False):
    """Each stratum is the treated arm's events and patients, then the control's."""
    rows = [
        (patient < events, arm, stratum)
        for stratum, (x1, n1, x0, n0) in enumerate(tables)
        for arm, events, size in ((1, x1, n1), (0, x0, n0))
        for patient in range(size)
    ]
    y, arm, stratum = np.array(rows).T[:, None]
    patients = np.arange(len(rows))[None]
    trials = Trials(1.0 * y, arm, 2, stratum, len(tables), np.empty((len(rows), 0)), patients)
    return ScoreTest(trials, is_ratio)


def limits(test):
    return np.ravel(test.interval(0.95))


def test_differences_are_gsdesigns():
    """From gsDesign 3.9.0, whose search for the limits is coarse."""
    test = score([(40, 40, 39, 40)])
    assert limits(test) == pytest.approx([-0.064777, 0.129803], abs=1e-4)
    assert stats.norm.sf(test.statistic(-0.05).item()) == pytest.approx(0.037757, abs=1e-6)
    assert limits(score([(0, 60, 19, 60)])) == pytest.approx([-0.442900, -0.212677], abs=1e-4)


@pytest.mark.parametrize("table", [(3, 50, 9, 40), (20, 21, 14, 30), (1, 200, 1, 100)])
def test_ratios_are_statsmodels(table):
    expected = confint_proportions_2indep(*table, method="score", compare="ratio")
    assert np.exp(limits(score([table], is_ratio=True))) == pytest.approx(expected, rel=1e-7)


def test_over_strata_it_is_mantel_and_haenszels_estimate_and_test():
    outside = StratifiedTable([[[x1, n1 - x1], [x0, n0 - x0]] for x1, n1, x0, n0 in STRATA])
    for is_ratio in (False, True):
        statistic = score(STRATA, is_ratio).statistic(0).item()
        assert statistic**2 == pytest.approx(outside.test_null_odds().statistic)
    assert math.exp(score(STRATA, True).estimate.item()) == pytest.approx(outside.riskratio_pooled)


def test_a_stratified_limit_is_where_the_directly_maximised_statistic_is_critical():
    def statistic(difference):
        excess = variance = 0
        for x1, n1, x0, n0 in STRATA:
            q0 = optimize.minimize_scalar(
                lambda q: -stats.binom.logpmf([x1, x0], [n1, n0], [q + difference, q]).sum(),  # noqa: B023
                bounds=(max(0, -difference), min(1, 1 - difference)),
                options={"xatol": 1e-12},
            ).x
            q1, weight, n = q0 + difference, n1 * n0 / (n1 + n0), n1 + n0
            excess += weight * (x1 / n1 - x0 / n0 - difference)
            variance += weight**2 * (q1 * (1 - q1) / n1 + q0 * (1 - q0) / n0) * n / (n - 1)
        return excess / math.sqrt(variance)

    assert [*map(statistic, limits(score(STRATA)))] == pytest.approx(
        [1.959964, -1.959964], abs=1e-5
    )


def test_arms_without_events():
    low, high = limits(score([(0, 10, 0, 20)]))
    assert -1 < low < 0 < high < 1
    assert limits(score([(10, 10, 0, 20)]))[1] == 1
    assert limits(score([(0, 50, 9, 40)], is_ratio=True))[0] == -math.inf
    assert limits(score([(5, 50, 0, 40)], is_ratio=True))[1] == math.inf
    assert score([(0, 10, 0, 20)], is_ratio=True).failure.item()
    assert score([(2, 10, 0, 0), (0, 0, 3, 10)]).failure.item()


@pytest.mark.parametrize("is_ratio", [False, True])
def test_it_keeps_its_level_with_three_events_expected_in_the_smaller_arm(is_ratio):
    """At 3:1, where the Wald test of a difference rejects nearly 9% of the time."""
    count, arm = 10_000, np.arange(400) % 4 > 0
    y = 1.0 * (np.random.default_rng(1).random((count, 400)) < 0.03)
    arms, rows = np.tile(1 * arm, (count, 1)), np.zeros(y.shape, dtype=int)
    test = ScoreTest(Trials(y, arms, 2, rows, 1, np.empty((1, 0)), rows), is_ratio)
    rate = (np.abs(test.statistic(0)) > 1.959964).mean()
    assert 0.03 < rate < 0.05 + 3 * math.sqrt(0.05 * 0.95 / count)
