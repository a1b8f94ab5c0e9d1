"""Arm means and contrasts against reference values, and against statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from generated import frame
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import semitrial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REFERENCE = Path(__file__).parents[1] / "data/reference/arm_means"
FORMULA = "y ~ C(arm) + C(site) + x1 + x2 + x3"


def analysed(trial, method, strata="site", **options):
    columns = {"strata": strata, "continuous": [name for name in trial if name.startswith("x")]}
    arms = {"treatment": "arm", "control": 0, "treated": range(1, trial.arm.max() + 1)}
    return semitrial.analyze(trial, outcome="y", method=method, **arms, **columns | options)


def reference(name, *keys):
    table = pd.read_csv(REFERENCE / name).fillna({"variance": ""})
    groups = table.groupby(["file", "method", "variance", *keys])
    return pytest.mark.parametrize("rows", [pytest.param(g, id="-".join(k)) for k, g in groups])


def from_row(row, **options):
    trial = pd.read_csv(REFERENCE / f"{row.file}.csv")
    return analysed(trial, row.method, "stratum", variance=row.variance or None, **options)


@reference("expected.csv", "contrast")
def test_reference_contrasts(rows):
    found = from_row(rows.iloc[0], contrast=(contrast := rows.contrast.iloc[0])).estimates
    estimate = found.estimate if contrast == "difference" else np.log(found.estimate)
    assert list(found.arm.astype(int)) == list(rows.arm)
    assert_allclose([estimate, found.se, found.df], [rows.estimate, rows.se, rows.df], rtol=1e-8)


@reference("expected_means.csv")
def test_reference_means(rows):
    assert_allclose(from_row(rows.iloc[0]).means[["mean", "se"]], rows[["mean", "se"]], rtol=1e-8)


@pytest.mark.parametrize("sites", [1, 3, 25])
@pytest.mark.parametrize(
    ("ours", "theirs"), [("hc2", "HC2"), ("hc3", "HC3"), ("model", "nonrobust")]
)
def test_ancova_is_statsmodels_regression(sites, ours, theirs):
    trial = frame(1, sites=sites)
    fit, arms = smf.ols(FORMULA, trial).fit(cov_type=theirs, use_t=True), np.s_[1:3]
    found = analysed(trial, f"ancova:{ours}", level=0.9).estimates
    expected = [fit.params, fit.bse, *fit.conf_int(0.1).T.to_numpy(), fit.pvalues]
    columns = ["estimate", "se", "ci_low", "ci_high", "p_value"]
    assert_allclose(found[columns], np.transpose(expected)[arms], rtol=1e-8)
    assert_allclose(found.p_holm, multipletests(fit.pvalues[arms], method="holm")[1], rtol=1e-8)
    assert list(found.df) == [fit.df_resid] * 2


@pytest.mark.parametrize("sites", [3, 10])
@pytest.mark.parametrize("method", ["anhecova", "logistic"])
def test_means_are_statsmodels_standardised_predictions(sites, method):
    trial = frame(2, n=400, sites=sites, binary=True)
    if method == "logistic":
        fit = smf.glm(FORMULA, trial, family=sm.families.Binomial()).fit(tol=1e-12)
    else:
        fit = smf.ols("y ~ C(arm) * (C(site) + x1 + x2 + x3)", trial).fit()
    expected = [fit.predict(trial.assign(arm=arm)).mean() for arm in range(3)]
    assert_allclose(analysed(trial, method).means["mean"], expected, rtol=1e-9)


def test_crude_is_the_t_test_and_gives_the_raw_means():
    trial = frame(3, ratio=(1, 2))
    control, treated = (trial.y[trial.arm == arm] for arm in (0, 1))
    found = analysed(trial, ["crude:model", "crude"])
    pooled, welch = (stats.ttest_ind(treated, control, equal_var=same) for same in (True, False))
    assert_allclose(found.estimates.p_value[0], pooled.pvalue, rtol=1e-10)
    assert_allclose(
        found.estimates.estimate[1] / found.estimates.se[1], welch.statistic, rtol=1e-10
    )
    raw = trial.groupby("arm").y.agg(["size", "mean", "sem"])
    assert_allclose(found.arms[["n", "mean", "se"]], raw, rtol=1e-10)


def test_ancova_without_terms_is_mantel_and_haenszels_risk_difference():
    trial = frame(4, ratio=(2, 1), sites=30, binary=True)[["y", "arm", "site"]]
    cells = trial.groupby(["site", "arm"]).y.agg(["size", "mean"]).unstack().dropna()
    weight = cells["size"].prod(axis=1) / cells["size"].sum(axis=1)
    expected = np.average(cells["mean"][1] - cells["mean"][0], weights=weight)
    assert_allclose(analysed(trial, "ancova").estimates.estimate, expected, rtol=1e-10)


@pytest.mark.parametrize("contrast", ["ratio", "odds_ratio"])
def test_crude_ratios_are_those_of_the_two_by_two_table(contrast):
    trial = frame(5, n=2000, ratio=(1, 1), binary=True)
    table = sm.stats.Table2x2(pd.crosstab(trial.arm, trial.y).to_numpy()[::-1, ::-1])
    name = {"ratio": "riskratio", "odds_ratio": "oddsratio"}[contrast]
    found = analysed(trial, "crude", contrast=contrast).estimates.iloc[0]
    assert found.estimate == pytest.approx(getattr(table, name), rel=1e-10)
    # HC2 divides by n − 1, and each arm has about 1,000.
    assert found.se == pytest.approx(
        getattr(table, f"log_{name}_se") * np.sqrt(1000 / 999), rel=1e-5
    )
    reach = stats.t.ppf(0.975, 1998) * found.se
    assert_allclose([found.ci_low, found.ci_high], found.estimate * np.exp([-reach, reach]))
