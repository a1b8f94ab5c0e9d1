from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from generated import frame
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.power import TTestIndPower

from semitrial.outcomes import CONTRASTS, KINDS
from semitrial.outcomes.closed_form import Assumptions, t_power, t_size
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.planning.closed_form import Formula, grid_of_sizes, replicates_for
from semitrial.planning.safety import Targets
from semitrial.simulation.measures import Measure
from semitrial.simulation.populations.projection import direct_ratio, squared_residuals


@pytest.mark.parametrize(("effect", "share", "power"), [(0.4, 1 / 2, 0.8), (1.2, 1 / 3, 0.9)])
def test_the_t_tests_size_is_statsmodels(effect, share, power):
    standardised, ratio = effect * (share * (1 - share)) ** 0.5, (1 - share) / share
    first = TTestIndPower().solve_power(effect, alpha=0.05, power=power, ratio=ratio)
    assert t_size(standardised, 0.95, power, 2) == np.ceil(first / share)
    assert t_power(first / share, standardised, 0.95, first / share - 2) == pytest.approx(
        power, abs=1e-5
    )


@pytest.mark.parametrize(
    ("contrast", "effect", "se"),
    [("ratio", 0.5, "log_riskratio_se"), ("odds_ratio", 0.375, "log_oddsratio_se")],
)
def test_a_ratios_variance_is_that_of_the_two_by_two_table(contrast, effect, se):
    outcomes, shares = Outcomes(np.arange(4) % 2, np.arange(4) // 2, "CT"), np.array([1, 2]) / 3
    assumed = Assumptions(CONTRASTS[contrast], effect, 1, shares, 1, 0.95, 0.8, control=0.4)
    form = KINDS["binary"].closed_form(outcomes, assumed)
    table = Table2x2([[40, 160], [40, 60]])  # risks of 0.2 and 0.4, in 300 patients
    expected = 300 * getattr(table, se) ** 2
    assert form.variance == pytest.approx(expected)


@pytest.mark.parametrize(
    ("effect", "null", "events"), [(0.7, 1, 247), (1, 1.3, 457), (0.9, 1.3, 233)]
)
def test_schoenfelds_events_are_for_the_distance_from_the_margin(effect, null, events):
    """By hand: 4·(1.960 + 0.842)² / log(effect/null)², rounded up."""
    times = timed(np.arange(1.0, 41), np.arange(40) % 5 > 0)
    assumed = Assumptions(CONTRASTS["hazard_ratio"], effect, null, np.ones(2) / 2, 1, 0.95, 0.8, 0)
    form = KINDS["time-to-event"].closed_form(Outcomes(times, np.arange(40) % 2, "CT"), assumed)
    assert form.required_events == events
    assert form.size(0.5) == np.ceil(0.5 * events / form.events_per_patient)


def _direct(data):
    trial = SimpleNamespace(
        outcome=data.y.to_numpy(), arm=data.arm.to_numpy(), arms="ABC", kind=KINDS["continuous"]
    )
    site, x = data.site.to_numpy(), data[["x1", "x2", "x3"]].to_numpy()
    models = (site, x), (0 * site, x[:, :0])
    return direct_ratio(*(squared_residuals(trial, *model) for model in models))


def test_the_direct_ratio_is_that_of_two_regressions():
    data = frame(1)
    adjusted, crude = (
        smf.ols(f"y ~ C(arm){terms}", data).fit().scale for terms in ("+C(site)+x1+x2+x3", "")
    )
    assert _direct(data).ratio == pytest.approx(adjusted / crude, rel=1e-10)


def test_its_standard_error_is_the_spread_between_source_trials():
    ratio, error = np.array([_direct(frame(seed, n=600)) for seed in range(400)]).T
    assert error.mean() == pytest.approx(np.log(ratio).std(), rel=4 / np.sqrt(2 * 400))


def _formula(variance_ratio, coefficients=0, population_variance=1):
    """For an effect of 0.4 SD, at 1:1."""
    outcomes = Outcomes(np.arange(8.0), np.arange(8) % 2, "CT")
    assumed = Assumptions(CONTRASTS["difference"], 0.4, 0, np.ones(2) / 2, 1, 0.95, 0.8, 0, sd=1)
    form = KINDS["continuous"].closed_form(outcomes, assumed)
    return Formula(form, variance_ratio, coefficients, coefficients, population_variance)


def test_worthless_covariates_leave_the_t_tests_power_less_their_cost():
    plain = TTestIndPower().power(0.4, 50, 0.05, alternative="two-sided")
    assert _formula(0.5).power_if_worthless(100) == pytest.approx(plain, abs=1e-4)
    assert _formula(0.5, coefficients=20).power_if_worthless(100) < plain - 0.05


def test_a_gap_from_the_formula_is_put_down_to_its_cause():
    formula, sd = _formula(0.5, population_variance=1.5 * 0.5 * 4), np.sqrt(1.5 * 0.5 * 4 / 150)
    point = SimpleNamespace(n=150, sd=sd, limit_sd=sd, interval_width=3.96 * sd, bias=Measure(0, 0))
    near = [(point, 1.0)]
    assert formula.size == 101
    assert formula.gap(104, near) is None
    assert formula.gap(152, near).factors == {"population": pytest.approx(1.5)}
    assert [*formula.gap(200, near).factors] == ["population", "unknown"]
    point.bias = Measure(-0.08, 0)  # which leaves 0.8 of the effect to detect
    assert formula.gap(237, near).factors == pytest.approx({"population": 1.5, "bias": 0.8**-2})


def test_the_automatic_grid_spans_every_range_in_multiples_of_the_allocation():
    assert grid_of_sizes([(100, 180), (150, 240)], step=3, arms=2) == [99, 135, 180, 240]


def test_a_smaller_type_1_error_takes_more_replicates():
    assert [replicates_for(Targets(0.8, 0.95, error)) for error in (0.05, 0.025)] == [5000, 10_000]
