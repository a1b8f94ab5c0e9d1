"""The closed form under drop-out, and the plans and reports of studies with visits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.power import TTestIndPower
from studies import build, write_study

from semitrial.estimators.repeated import Across, fit_mmrm
from semitrial.estimators.spec import BaselineColumns, Covariates, EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes.closed_form import Assumptions
from semitrial.outcomes.contrasts import DIFFERENCE
from semitrial.outcomes.visits.model import by_visit
from semitrial.planning.closed_form import linear_models
from semitrial.readers.cells import frame_table
from semitrial.report.study.visit_realism import statistics
from semitrial.spec.trial import make_spec
from semitrial.trial.clean import clean_table

VISITS = ["y1", "y2", "y3"]
TRIAL = {
    "file": "trial.csv",
    "outcome": "y3",
    "earlier": VISITS[:-1],
    "treatment": {"column": "arm", "treated": "1"},
    "continuous": ["x"],
}
SIGMA = np.array([[1, 0.8, 0.7], [0.8, 1.4, 1.2], [0.7, 1.2, 2]])
RETENTION = np.array([[0.95, 0.8, 0.6], [0.9, 0.6, 0.5]])
MMRM, CRUDE = EstimatorSpec("mmrm", "mmrm"), EstimatorSpec("crude", "crude")
COMPLETERS = EstimatorSpec("completers", "crude", on_complete_cases=True)


def source(n, leaves=False):
    """Patients with a high outcome are the more likely to leave after it."""
    generator = np.random.default_rng(3)
    x = generator.standard_normal(n)
    y = x[:, None] + generator.multivariate_normal(np.zeros(3), SIGMA, n)
    for j in (1, 2) if leaves else ():
        y[generator.logistic(size=n) < y[:, j - 1] - 2, j:] = np.nan
    return pd.DataFrame(y, columns=VISITS).assign(x=x, arm=np.arange(n) % 2)


def fitted(data, estimator, shares=(0.5, 0.5), predict_from=None, retention=RETENTION):
    """The closed form for an effect of 1, and the share of its variance that adjustment leaves."""
    trial = clean_table(frame_table(data, "trial"), make_spec(TRIAL))
    (model,) = linear_models(trial, [estimator], Covariates(("linear",)), predict_from)
    assumed = Assumptions(DIFFERENCE, 1, 0, np.array(shares), 1, 0.95, 0.8, 0)
    form = trial.kind.closed_form(trial.outcomes, assumed)
    return form.inflated(1 + model.left.excess(retention)), model.variance_ratio


def gls_variance(sigma, retention):
    """Of one arm's last mean, for one patient: the information of each pattern, inverted."""
    information = np.zeros_like(sigma)
    for seen, share in enumerate(-np.diff(retention, append=0), start=1):
        information[:seen, :seen] += share * np.linalg.inv(sigma[:seen, :seen])
    return np.linalg.inv(information)[-1, -1]


def twin_arms(n):
    """Both arms have the same patients, and so the same covariance."""
    data = source(n)
    return pd.concat([data.assign(arm=0), data.assign(arm=1)])


def test_the_formula_is_the_inverse_of_the_gls_information():
    data, shares = twin_arms(3000), (1 / 3, 2 / 3)
    slopes, _ = np.polyfit(data.x, data[VISITS], 1)
    sigma = (data[VISITS] - np.outer(data.x, slopes)).cov().to_numpy()
    expected = sum(gls_variance(sigma, r) / w for r, w in zip(RETENTION, shares, strict=True))
    form, ratio = fitted(data, MMRM, shares)
    # They differ in their degrees of freedom, by a few of the 6,000.
    assert ratio * form.variance == pytest.approx(expected, rel=1e-3)


def test_a_predictor_of_missing_outcomes_acts_as_a_visit_that_nobody_misses():
    data = twin_arms(3000)
    sigma = data[["x", *VISITS]].cov().to_numpy()
    expected = sum(2 * gls_variance(sigma, np.r_[1, r]) for r in RETENTION)
    form, ratio = fitted(data, CRUDE, predict_from=BaselineColumns((), ("x",)))
    assert ratio * form.variance == pytest.approx(expected, rel=1e-3)


def test_complete_cases_need_the_t_tests_patients_over_the_retention():
    data = twin_arms(3000)
    form, ratio = fitted(data, COMPLETERS, retention=RETENTION[[0, 0]])
    in_each_arm = TTestIndPower().solve_power(1 / data.y3.std(), alpha=0.05, power=0.8)
    assert form.size(ratio) == np.ceil(2 * in_each_arm / 0.6)


def test_the_variance_had_all_stayed_is_the_mmrms_and_not_the_completers():
    data, rows = source(400, leaves=True), np.arange(400)[None]
    y, arm = by_visit(data[VISITS].to_numpy()[None]), data.arm.to_numpy()[None]
    sigma = fit_mmrm(Trials(y, arm, 2, 0 * rows, 1, np.empty((400, 0)), rows), Across()).sigma[0]
    form, _ = fitted(data, CRUDE, retention=np.ones((2, 3)))
    assert form.variance / 4 == pytest.approx(sigma[-1, -1], rel=1e-4)
    assert data.y3.var() < 0.9 * sigma[-1, -1]


def test_the_statistics_of_the_visits_are_of_those_who_were_seen():
    data = source(200, leaves=True)[VISITS]
    data.loc[data.y3.dropna().index[:10], "y2"] = np.nan
    columns = statistics(by_visit(data.to_numpy()))
    values = {name: [each.value for each in column] for name, column in columns.items()}
    assert_allclose(values["Seen, %"], 100 * data.notna().mean())
    assert_allclose(np.subtract(values["Retained, %"], values["Seen, %"]), [0, 5, 0], atol=1e-9)
    assert_allclose([values["Mean"], values["SD"]], [data.mean(), data.std()])
    assert_allclose(values["Correlation with the next"][:2], np.diag(data.corr(), 1))
    assert_allclose(values["Correlation with the target"][:2], data.corr().y3[:2])


def planned(folder, data, **keys):
    data.to_csv(folder / "trial.csv", index=False)
    results = build(write_study(folder, trial=TRIAL, n="auto", batch_size=None, **keys))
    sizes = pd.read_csv(results / "sample_size.csv").set_index("estimator")
    return sizes, (results / "verdict.md").read_text()


def test_a_plan_simulates_the_dropout_and_counts_randomized_patients(tmp_path):
    data = source(1500)
    # Leaving is unrelated to the outcome, so that complete cases lose precision and have no bias.
    data.loc[::5, ["y2", "y3"]], data.loc[::7, "y3"] = np.nan, np.nan
    completers = {"method": "ancova", "name": "completers", "missing_outcomes": "complete_cases"}
    keys = {"estimators": ["mmrm", completers], "reference": "completers", "replicates": 2000}
    sizes, verdict = planned(tmp_path, data, effect=0.8, dropout=0.5, **keys)
    # With 2,000 replicates, the Monte Carlo error of an n is 2.5%.
    assert_allclose(sizes.n, sizes.n_formula, rtol=4 * 0.025)
    assert list(sizes.n_to_enrol) == list(sizes.n)
    assert list(sizes.dropout) == [0.5, 0.5]
    mmrm = sizes.loc["mmrm"]
    assert abs(mmrm.saved_by_visits - mmrm.patients_saved) < mmrm.saved_mc_high - mmrm.saved_mc_low
    assert sizes.saved_by_visits.completers == 0
    assert f"use mmrm with {mmrm.n} randomized patients" in verdict
    assert f"the earlier visits save {mmrm.saved_by_visits} patients" in verdict
    assert "missing at random" in verdict.split("For the analysis plan")[1]
    assert "enrolled" not in verdict


def test_a_plan_for_complete_cases_does_not_promise_all_patients(tmp_path):
    """Nobody left the source, so leaving ignores the outcome and complete cases are safe."""
    keys = {"estimators": ["crude"], "reference": "crude", "missing_outcomes": "complete_cases"}
    _, verdict = planned(tmp_path, source(300), effect=1.5, dropout=0.2, replicates=2000, **keys)
    assert "only the patients with a recorded outcome at y3" in verdict
    assert "20% of patients lacked the outcome" in verdict
    assert "all randomized" not in verdict
