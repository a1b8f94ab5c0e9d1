"""One trial's estimates against reference values, and against statsmodels."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff
from studies import ROOT
from timed import analysed, colon, smoking, veteran

from semitrial.analysis.estimation import estimate_effects
from semitrial.estimators.cox import PartialLikelihood, fit_cox
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.survival import TimeToEvent, reduce
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier
from semitrial.outcomes.survival.risk_sets import timed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REFERENCE = ROOT / "tests/data/reference/survival"
EXPECTED = list(pd.read_csv(REFERENCE / "expected.csv").itertuples())
real_trials = pytest.mark.parametrize("make", [smoking, veteran, colon])


def times_of(table):
    return timed(table.time.to_numpy(float), table.event.to_numpy())


def pairs(table):
    return [table[table.arm.isin([0, arm])] for arm in range(1, table.arm.max() + 1)]


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: f"{row.method}-{row.contrast}")
def test_reference_values(row):
    table = pd.read_csv(REFERENCE / "trial.csv").rename(columns={"stratum": "site"})
    is_ratio = row.contrast == "hazard_ratio"
    found = analysed(table, row.method, contrast=row.contrast, horizon=None if is_ratio else 20)
    (effect,) = found.estimates.itertuples()
    estimate = np.log(effect.estimate) if is_ratio else effect.estimate
    assert_allclose([estimate, effect.se, effect.df], [row.estimate, row.se, row.df], rtol=1e-8)


@real_trials
def test_crude_is_the_cox_model_of_each_pair_of_arms(make):
    table = make()
    for pair, effect in zip(pairs(table), analysed(table).estimates.itertuples(), strict=True):
        cox = PHReg(pair.time, 1.0 * (pair[["arm"]] > 0), pair.event, ties="breslow").fit(tol=1e-14)
        assert_allclose(np.log(effect.estimate), cox.params[0], rtol=1e-7)


def test_its_standard_error_is_the_robust_one_times_the_factor_of_hc2():
    """Without ties, under which statsmodels' score residuals are not Breslow's."""
    generator = np.random.default_rng(1)
    table = veteran().groupby("arm").head(60)
    table = table.assign(time=table.time + generator.random(120))
    cox = PHReg(table.time, 1.0 * table[["arm"]], table.event).fit(groups=np.arange(120))
    ours = analysed(table).estimates.se[0]
    # Ours also centres the residuals in each arm, which moves it a little.
    assert_allclose(ours, cox.bse[0] * np.sqrt(60 / 59), rtol=1e-3)


@real_trials
def test_log_rank_tests(make):
    table = make()
    found = analysed(table).log_rank
    expected = [
        survdiff(pair.time, pair.event, pair.arm, strata=strata)
        for pair in pairs(table)
        for strata in (None, pair.site.to_numpy())
    ]
    assert list(found.stratified) == [False, True] * table.arm.max()
    assert_allclose(found[["chi_square", "p_value"]], expected, rtol=1e-9)


@pytest.mark.parametrize(("make", "horizon"), [(smoking, 182), (veteran, 200), (colon, 1826.5)])
def test_kaplan_meier_values_with_greenwoods_errors(make, horizon):
    table = make()
    area, height = (analysed(table, contrast=c, horizon=horizon).arms for c in ("rmst", "survival"))
    for arm, own in table.groupby("arm"):
        curve = SurvfuncRight(own.time, own.event)
        within, hc2 = curve.surv_times <= horizon, np.sqrt(len(own) / (len(own) - 1))
        assert_allclose(height["mean"][arm], curve.surv_prob[within][-1], rtol=1e-10)
        assert_allclose(height.se[arm], hc2 * curve.surv_prob_se[within][-1], rtol=1e-9)
        steps = np.diff([*curve.surv_times[within], horizon]) * curve.surv_prob[within]
        assert_allclose(area["mean"][arm], curve.surv_times[0] + steps.sum(), rtol=1e-10)
        events, at_risk = curve.n_events[within], curve.n_risk[within]
        variance = np.cumsum(steps[::-1])[::-1] ** 2 @ (events / at_risk / (at_risk - events))
        assert_allclose(area.se[arm], hc2 * np.sqrt(variance), rtol=1e-9)

        ours = KaplanMeier.of(times_of(own))
        assert_allclose(ours.survival(curve.surv_times), curve.surv_prob, atol=1e-12)
        assert list(ours.remaining(curve.surv_times)) == list(curve.n_risk)
        assert (area.events[arm], area.n[arm]) == (own.event.sum(), len(own))


def test_medians():
    table = colon()
    expected = [SurvfuncRight(own.time, own.event).quantile(0.5) for _, own in table.groupby("arm")]
    assert np.isnan(expected[2])
    assert_allclose(analysed(table).arms["median"], expected)
    assert KaplanMeier.of(timed(np.array([1.0, 2, 5, 9]), np.ones(4))).median == 3.5


def test_the_reverse_curve_is_that_of_the_censorings():
    table = colon()
    # An event comes before a censoring at the same time.
    data = stats.CensoredData.right_censored(table.time - 0.5 * table.event, table.event == 1)
    grid = np.arange(0, 3400.0, 7)
    expected = stats.ecdf(data).sf.evaluate(grid)
    assert_allclose(KaplanMeier.of(times_of(table)).followed(grid), expected, atol=1e-12)


@real_trials
def test_the_outcome_models_cox_fit(make):
    table = make()
    x = table[["arm", "x0", "x1"]].to_numpy(float)
    time, event = table.time.to_numpy(float), table.event.to_numpy()
    likelihood = PartialLikelihood(time, event, 0 * event, "breslow")
    ours, theirs = fit_cox(likelihood, likelihood.arranged(x)), PHReg(time, x, event).fit()
    assert_allclose(ours.coefficients, theirs.params, rtol=1e-6)
    assert_allclose([ours.deviance, ours.edf], [-2 * theirs.llf, 3])


def test_without_censoring_the_differences_are_those_of_plain_outcomes():
    table = veteran().assign(event=1)
    plain = partial(analysed, method="ancova", status=None, event=None, outcome="y")
    for contrast, y in (("rmst", table.time.clip(upper=150)), ("survival", 1 * (table.time > 150))):
        found = analysed(table, "ancova", contrast=contrast, horizon=150).estimates
        expected = plain(table.assign(y=y)).estimates
        assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-9)


def test_a_hazard_ratio_minds_neither_other_arms_nor_the_order_of_rows_nor_the_clock():
    table, methods = colon(), ["ancova", "ustat_leverage", "anhecova"]
    whole = analysed(table, methods).estimates.query("arm == '2'")
    pair = pairs(table)[1].sample(frac=1, random_state=1)
    pair = pair.assign(arm=1 * (pair.arm == 0), time=np.sqrt(pair.time))
    swapped = analysed(pair, methods).estimates
    assert_allclose([1 / swapped.estimate, swapped.se], [whole.estimate, whole.se], rtol=1e-8)


@pytest.mark.parametrize(
    "endpoint", [Endpoint("hazard_ratio"), Endpoint("rmst", 3.0), Endpoint("survival", 3.0)]
)
def test_a_batch_gives_each_trial_its_own_result_or_reason(endpoint):
    generator, shape = np.random.default_rng(2), (150, 15)
    outcome = timed(1.0 * generator.integers(5, size=shape), generator.random(shape) < 0.6)
    arm, rows = generator.integers(3, size=shape), np.tile(np.arange(15), (150, 1))
    x, estimator = generator.standard_normal((15, 1)), EstimatorSpec("a", "ancova")

    def effects(which):
        trials = Trials(outcome[which], arm[which], 3, 0 * arm[which], 1, x, rows[which])
        contrast = CONTRASTS[endpoint.contrast]
        return estimate_effects([(estimator, trials)], contrast, list, TimeToEvent(endpoint))[
            "a"
        ].effects

    batch, singles = effects(slice(None)), [effects([index]) for index in range(150)]
    assert batch.failure.tolist() == [each.failure[0].tolist() for each in singles]
    assert_allclose(batch.estimate, [each.estimate[0] for each in singles], atol=1e-12)
    assert np.array_equal(np.isnan(batch.se), batch.failure != "")
    reasons = {reduce.PAST_FOLLOW_UP} if endpoint.horizon else {reduce.NO_EVENT, reduce.NO_OVERLAP}
    assert {"", *reasons} <= set(batch.failure.flat)
