"""Studies of the indomethacin trial by its four sites, one of which has three patients."""

import pytest
from released.cases import bundled
from scipy import stats
from studies import build, run, write_study
from study.test_simulations import estimates

from semitrial.engine.graph import StageGraph
from semitrial.study.forecast import forecast
from semitrial.study.loading import load_study

SITES = bundled("indo_sites") | {"replicates": 2000}


def test_risk_ratios_have_no_failed_replicate_and_no_warning(tmp_path):
    path = write_study(tmp_path, **SITES)
    assert StageGraph(load_study(path), tmp_path).warnings() == []
    rows = estimates(build(path))
    assert rows.failure.isna().all()
    own = rows.query("estimator == 'ancova'")
    covered = (own.estimate - own.truth).abs() < stats.t.ppf(0.975, own.df) * own.se
    assert covered.mean() == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 2000) ** 0.5)


@pytest.mark.parametrize("pool", [None, 8])
def test_the_forecast_is_what_happens(tmp_path, pool):
    own = ["ancova", "ancova:robincar", "anhecova", "ustat", "ols"]
    changes = {"estimators": own, "n": 300, "pool_strata": pool, "contrast": None}
    path = write_study(tmp_path, **SITES | changes | {"randomization": "simple"})
    expected = dict.fromkeys(own, 0) | {
        name: rate for _, name, _, rate in forecast(load_study(path))
    }
    failed = estimates(build(path)).groupby("estimator").failure.count() / 2000
    # That of ols comes from 200 fits, and the others from the same strata and assignments.
    assert failed.pop("ols") == pytest.approx(expected.pop("ols"), abs=3 * (0.25 / 200) ** 0.5)
    assert failed.to_dict() == pytest.approx(expected)
    assert (expected["ustat"] > 0.5) == (pool is None)


def test_the_forecast_is_the_binomial_chance(tmp_path):
    settings = {"trial": None, "synthetic": {"model": "model1"}, "n": 50, "randomization": "simple"}
    ((*_, rate),) = forecast(load_study(write_study(tmp_path, estimators="unadjusted", **settings)))
    # Between the first two of Bonferroni's bounds, over the eight cells.
    first = 4 * stats.binom.cdf(1, 50, [0.1, 0.15]).sum()
    error = 3 * (first / 2000) ** 0.5
    assert first - first**2 / 2 - error < rate < first + error


def test_a_run_warns_first_and_fails_if_nothing_is_estimated(tmp_path):
    write_study(tmp_path, p=70, estimators=["ols"])
    for _ in range(2):
        done = run(tmp_path, status=1)
        warning = done.stderr.index("Warning: small: ols will fail in about 100% at n = 80")
        assert warning < done.stderr.index("Nothing could be estimated, in any replicate. ols: the")
        assert "Traceback" not in done.stderr
    assert not (tmp_path / "results/small/table.md").exists()


def test_a_reference_that_is_not_listed_is_forecast_too(tmp_path):
    path = write_study(tmp_path, **SITES | {"estimators": ["ancova"], "reference": "unadjusted"})
    (warning,) = StageGraph(load_study(path), tmp_path).warnings()
    assert "unadjusted will fail in about" in warning
    assert warning.endswith("precision gain needs its results. Set `reference: crude`.")
