"""The conditional Cox model: against R and statsmodels, on awkward trials, and in the output."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from studies import ROOT, write_study
from timed import analysed, colon, roles, smoking, veteran

import semitrial
from semitrial.analysis.estimation import estimate_effects
from semitrial.errors import EstimationError, InputError
from semitrial.estimators import failures
from semitrial.estimators.cox import cox
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes import CONTRASTS, KINDS
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.report.analysis import formats, prose, terminal
from semitrial.report.figures.forest import forest
from semitrial.study.loading import load_study
from semitrial.study.one_trial import analyse_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REFERENCE = ROOT / "tests/data/reference/survival"


def findings(table, *methods, **options):
    columns, arms = roles(table)
    given = {"file": "trial", "treatment": "arm", "method": [*methods], **columns, **arms}
    return analyse_trial(given | options, {"file": table})


def fitted(table):
    arm, site = table.arm.to_numpy(), pd.factorize(table.site)[0]
    terms, time = table.filter(regex="^x").to_numpy(float), table.time.to_numpy(float)
    return cox(arm, arm.max() + 1, site, terms, "efron", time, table.event.to_numpy(bool))


def phreg(table, ties="efron"):
    x = np.column_stack([pd.get_dummies(table.arm, drop_first=True), table.filter(regex="^x")])
    return PHReg(table.time, x.astype(float), table.event, strata=table.site, ties=ties).fit()


def assert_same(fit, expected, arms=slice(None)):
    assert not fit.failure[arms].any()
    assert_allclose(fit.estimate[arms], expected.estimate, rtol=1e-6)
    assert_allclose(fit.covariance[arms, arms], expected.covariance, rtol=1e-6)


@pytest.mark.parametrize("row", [*pd.read_csv(REFERENCE / "cox.csv").itertuples()])
def test_it_matches_coxph(row):
    table = pd.read_csv(REFERENCE / "trial.csv").rename(columns={"stratum": "site"})
    effect = findings(table, row.method).effects[0]
    assert_allclose([np.log(effect.estimate), effect.se], [row.estimate, row.se], rtol=1e-7)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("make", [smoking, veteran, colon])
def test_it_matches_statsmodels(make, ties):
    table = make()
    effects, theirs = findings(table, f"cox:{ties}", "crude").effects, phreg(table, ties)
    for arm, effect in enumerate(effects[: table.arm.max()]):
        ours = [*np.log([effect.estimate, effect.ci_low, effect.ci_high]), effect.p_value]
        expected = [theirs.params[arm], *theirs.conf_int()[arm], theirs.pvalues[arm]]
        assert_allclose(ours, expected, rtol=1e-5)


def test_its_intervals_cover_the_conditional_ratio():
    rng, count, n, truth = np.random.default_rng(0), 600, 300, np.log([0.5, 0.8])
    arm, stratum = rng.integers(3, size=(2, count, n))
    x, rows = rng.normal(size=(count * n, 1)), np.arange(count * n).reshape(count, n)
    hazard = np.exp(np.append(0, truth)[arm] + x[rows, 0])
    time = (rng.exponential(size=arm.shape) / hazard) ** (1 + stratum)
    end = rng.uniform(0, 6, arm.shape)
    trials = Trials(timed(np.minimum(time, end), time < end), arm, 3, stratum, 3, x, rows)
    work, kind = [(EstimatorSpec("cox", "cox"), trials)], KINDS["time-to-event"]
    low, high = estimate_effects(work, CONTRASTS["hazard_ratio"], list, kind)["cox"].interval(0.95)
    coverage = ((low < truth) & (truth < high)).mean(axis=0)
    assert_allclose(coverage, 0.95, atol=3 * np.sqrt(0.95 * 0.05 / count))


def test_dunnett_and_the_margin_use_the_models_covariance():
    table = colon()
    table["x2"] = (table.arm > 0) + np.random.default_rng(0).normal(0, 0.4, len(table))
    tests, theirs = findings(table, "cox", multiplicity="dunnett", margin="1.2").tests, phreg(table)
    se = theirs.bse[:2]
    normal = stats.multivariate_normal(cov=theirs.cov_params()[:2, :2] / np.outer(se, se))
    assert normal.cov[0, 1] > 0.6  # the arms' sizes would give 0.5
    for arm, estimate, error in zip("12", theirs.params, se, strict=False):
        z, beyond = np.full(2, abs(estimate / error)), (np.log(1.2) - estimate) / error
        expected = 1 - normal.cdf(z, lower_limit=-z), 1 - normal.cdf([beyond] * 2)
        ours = tests["cox", arm]
        assert_allclose([ours["p_dunnett"], ours["p_noninferiority_dunnett"]], expected, atol=1e-4)
        assert ours["p_noninferiority"] == pytest.approx(stats.norm.sf(beyond), rel=1e-4)


def test_pooled_strata_and_the_randomization_test():
    table = veteran()
    pooled = findings(table, "cox", pool_strata=30).effects[0]
    joined = table.assign(site=table.site.replace("adeno", "large"))
    assert np.log(pooled.estimate) == pytest.approx(phreg(joined).params[0], rel=1e-6)
    tested = findings(table, "cox", test="randomization", scheme="simple", draws=400)
    test = tested.tests["cox", "1"]
    rng = np.random.default_rng(0)
    arms = [table.arm, *rng.integers(2, size=(400, len(table)))]
    fits = (fitted(table.assign(arm=arm)) for arm in arms)
    z = np.array([abs(fit.estimate[0]) / np.sqrt(fit.covariance[0, 0]) for fit in fits])
    error = np.sqrt(2) * test["p_randomization_mcse"]
    assert test["p_randomization"] == pytest.approx((z >= z[0]).mean(), abs=3 * error)


def test_terms_without_information_change_nothing():
    table = veteran()
    redundant = {"x2": 3 * table.x0 - table.x1, "x3": 0.1, "x4": 0.3 * (table.site == "large")}
    fit = fitted(table.assign(x0=1e9 + 1e6 * table.x0, **redundant))
    assert_same(fit, fitted(table))
    assert fit.remarks == ("redundant_terms",)


@pytest.mark.parametrize(
    ("change", "remark"),
    [
        ({"event": 0, "site": "new"}, "eventless_stratum"),
        ({"event": 0, "x2": 1}, "infinite_coefficient"),
        ({"event": 1, "x2": 1, "time": 0.5}, "infinite_coefficient"),
    ],
)
def test_patients_whom_the_model_sets_apart_add_nothing(change, remark):
    table = veteran()
    added = table.head(1 if change["event"] else 9).assign(**change)
    fit = fitted(pd.concat([table, added]).fillna(0))
    assert_same(fit, fitted(table))
    assert fit.remarks == (remark,)


def test_an_arm_without_events_fails_alone():
    table = colon()
    fit = fitted(table.assign(event=table.event * (table.arm != 1)))
    assert fit.failure[0] == failures.NO_EVENT
    assert_same(fit, fitted(table[table.arm != 1].replace({"arm": {2: 1}})), slice(1, 2))
    assert {*fitted(table.assign(event=table.event * (table.arm > 0))).failure} == {fit.failure[0]}


def test_a_ratio_that_is_not_finite_or_not_identified_is_a_failure():
    table = veteran()
    later = table.assign(time=table.time + 1000 * table.arm)
    # The arm's coefficient is finite alone, but infinite together with that of this term.
    together = table.assign(x2=table.arm + (table.event == 0))
    for trial, reason in (
        (later, failures.MONOTONE),
        (together, failures.MONOTONE),
        (table.assign(site=table.arm), failures.NOT_COMPARED),
        (table.assign(x2=table.x0 + table.arm), failures.NOT_COMPARED),
    ):
        assert fitted(trial).failure[0] == reason
    ordered = table.assign(time=table.time + table.index / 1000)
    assert fitted(ordered.assign(x2=ordered.time)).failure[0]
    with pytest.raises(EstimationError, match=r"cox has no result: the likelihood is monotone"):
        analysed(later, "cox")


def test_the_output_tells_the_two_estimands_apart():
    result = findings(smoking(), "cox")
    spec, estimands = result.request.options.trial, ["conditional", "marginal"]
    rows = json.loads(formats.as_json(result, spec))["estimates"]
    assert [(row["method"], row["estimand"]) for row in rows] == [
        *zip(["cox", "ancova"], estimands, strict=True)
    ]
    rows = csv.DictReader(io.StringIO(formats.as_csv(result, spec)))
    assert [row["estimand"] for row in rows] == estimands
    assert terminal.results(result, spec).startswith("Ratio of the hazard")
    first, second = prose.summary(result)
    assert first.startswith("The conditional hazard ratio")
    assert "marginal hazard ratio" in second
    assert prose.estimand(result, spec)["Summary"].startswith(
        "The primary estimand is conditional."
    )
    method = " ".join(prose.method(result, spec).values())
    assert "Efron" in method
    assert "marginal" not in method
    assert "pseudo" not in method
    assert b"cox, conditional (primary)" in forest(result)


def test_refusals(tmp_path):
    for entry in ("cox", "cox:breslow", {"method": "cox"}):
        with pytest.raises(InputError, match="not the marginal estimand"):
            load_study(write_study(tmp_path, estimators=[entry]))
    with pytest.raises(InputError, match="cox gives no rmst"):
        analysed(veteran(), "cox", contrast="rmst", horizon=100)
    with pytest.raises(InputError, match="no method for ties 'exact'"):
        analysed(veteran(), "cox:exact")
    with pytest.raises(InputError, match=r"time-to-event outcome.*semitrial\.analyze"):
        semitrial.estimate([1, 2, 3, 4], [0, 1, 0, 1], method="cox")
