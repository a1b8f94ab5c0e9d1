from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from generated import frame
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.power import TTestIndPower

from semitrial.analysis.contrasts import CONTRASTS
from semitrial.outcomes import KINDS
from semitrial.planning.closed_form import ClosedForm, t_power, t_size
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
    trial = SimpleNamespace(kind=KINDS["binary"], outcome=np.arange(4) % 2, arm=np.arange(4) // 2)
    form = ClosedForm(trial, CONTRASTS[contrast], null=1, control=0.4)
    table = Table2x2([[40, 160], [40, 60]])  # risks of 0.2 and 0.4, in 300 patients
    expected = 300 * getattr(table, se) ** 2
    assert form.variance(effect, np.array([1 / 3, 2 / 3]), 1) == pytest.approx(expected)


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
