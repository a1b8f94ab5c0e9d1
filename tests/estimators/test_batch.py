"""A batch of trials gives what its trials give one at a time, whichever route it takes."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from literal import literal_estimate
from numpy.testing import assert_allclose, assert_array_equal

from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.by_stratum import strata
from semitrial.estimators.by_stratum.whitened import WhitenedSource
from semitrial.estimators.failures import SATURATED, SMALL_ARM
from semitrial.estimators.methods import METHODS
from semitrial.estimators.trials import Trials
from semitrial.estimators.whole_trial import combine as groups
from semitrial.outcomes import CONTRASTS
from semitrial.spec.trial import TrialSpec
from semitrial.trial.clean import load_trial

ALL = [method for method in METHODS if not METHODS[method].outcome]
ARMS = ((30, 30), (20, 20))


def resample(y, s, x, moments=None, count=20, n=120):
    generator = np.random.default_rng(1)
    rows = generator.integers(len(y), size=(count, n))
    treated = generator.random(rows.shape) < 0.45
    outcome = y[rows] + 3 * y.std() * treated + generator.normal(0, y.std() / 2, rows.shape)
    return Trials(outcome, treated.astype(int), 2, s[rows], s.max() + 1, x, rows, moments)


def resampled(source, **sizes):
    return resample(source.y, source.s, source.x, source.moments, **sizes)


def through_source_rows(trials):
    groups = strata.group_strata(trials)
    return [isinstance(group.whitened, WhitenedSource) for *_, group in groups]


def differences(trials, methods):
    fits = estimate_batch(trials, methods)
    return {name: CONTRASTS["difference"].compare(fit, trials) for name, fit in fits.items()}


def assert_same_one_at_a_time(trials, methods=ALL):
    together = differences(trials, methods)
    for index in range(len(trials.rows)):
        fields = ("outcome", "arm", "stratum", "rows")
        one = replace(trials, **{name: getattr(trials, name)[[index]] for name in fields})
        for method, alone in differences(one, methods).items():
            fit = together[method]
            assert fit.failure[index] == alone.failure[0]
            for name in ("estimate", "se", "df"):
                assert_allclose(getattr(fit, name)[index], getattr(alone, name)[0], rtol=1e-10)
            for name, values in fit.biases.items():
                assert_allclose(values[index], alone.biases[name][0], rtol=1e-10)
    return together


def test_shared_rows(make_trial):
    trials = resampled(make_trial(seed=1, arms=ARMS))
    assert through_source_rows(trials) == [True, True]
    assert (assert_same_one_at_a_time(trials)["ustat"].failure == "").all()


def test_rows_of_their_own(make_trial):
    trials = resampled(make_trial(seed=1, arms=ARMS))
    own = np.arange(trials.rows.size).reshape(trials.rows.shape)
    trials = replace(trials, covariates=trials.covariates[trials.rows.ravel()], rows=own)
    assert not any(through_source_rows(trials))
    assert_same_one_at_a_time(trials)


def test_a_shared_row_in_several_strata(make_trial):
    trials = resampled(make_trial(seed=2, arms=ARMS))
    assert_same_one_at_a_time(replace(trials, stratum=np.roll(trials.stratum, 1, axis=1)))


def test_shared_rows_without_covariates(make_trial):
    assert_same_one_at_a_time(resampled(make_trial(seed=3, p=0, arms=ARMS)))


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        pytest.param(lambda x: 0.1, [True, True], id="constant"),
        pytest.param(lambda x: 1e4 + x[:, 3], [True, True], id="far from 0"),
        pytest.param(lambda x: x[:, 0] + 0.01 * x[:, 3], [True, True], id="ill-conditioned"),
        pytest.param(lambda x: x[:, 0] + 0.001 * x[:, 3], [False, True], id="past the switch"),
        pytest.param(lambda x: x[:, 0] - x[:, 1], [False, True], id="collinear"),
        pytest.param(lambda x: np.arange(len(x)) == 0, [False, True], id="often not drawn"),
    ],
)
def test_shared_rows_with_an_awkward_column(make_trial, column, expected):
    source = make_trial(seed=4, arms=ARMS)
    source.x[source.s == 0, 3] = column(source.x[source.s == 0])
    trials = resampled(source)
    assert through_source_rows(trials) == expected
    assert_same_one_at_a_time(trials, ["ols", "ols_gram", "ustat", "ustat_leverage", "loo_ridge"])


def test_empty_strata_and_failed_trials(make_trial):
    trials = resampled(make_trial(seed=5, p=2, arms=((30, 30), (0, 0), (20, 20), (1, 1))))
    rare = trials.stratum == 3
    first_common = (~rare).argmax(axis=1)
    for index in range(5):
        trials.rows[index, rare[index]] = trials.rows[index, first_common[index]]
        trials.stratum[index, rare[index]] = trials.stratum[index, first_common[index]]
    trials.rows[5, :6] = trials.rows[rare][-1]
    trials.stratum[5, :6], trials.arm[5, :6] = 3, np.arange(6) < 3

    fit = assert_same_one_at_a_time(trials)["ustat"]
    assert (fit.failure[:6] == "").all()
    assert SMALL_ARM in fit.failure
    for index, rows in enumerate(trials.rows):
        data = trials.outcome[index], trials.arm[index], trials.stratum[index]
        expected = literal_estimate(*data, trials.covariates[rows], "ustat")
        assert_allclose([fit.estimate[index, 0], fit.se[index, 0]], expected, rtol=1e-10)


def test_some_regressions_saturated(make_trial):
    trials = resampled(make_trial(seed=6, p=8, arms=ARMS), n=70)
    assert set(assert_same_one_at_a_time(trials, ["ols"])["ols"].failure.flat) == {"", SATURATED}


def test_group_size_and_other_methods_change_nothing(make_trial, monkeypatch):
    trials = resampled(make_trial(seed=7, arms=ARMS))
    together = differences(trials, ALL[::-1])
    monkeypatch.setattr(strata, "_GROUP_VALUES", 5000)
    monkeypatch.setattr(groups, "_GROUP_VALUES", 5000)
    for method in ALL:
        alone = differences(trials, [method])[method]
        assert_allclose(alone.estimate, together[method].estimate, rtol=1e-10)
        assert_allclose(alone.se, together[method].se, rtol=1e-10)


def test_the_trials_are_left_as_they_were(make_trial):
    trials, fresh = (resampled(make_trial(seed=8, arms=ARMS)) for _ in range(2))
    differences(trials, ALL)
    for name in ("outcome", "arm", "stratum", "covariates", "rows"):
        assert_array_equal(getattr(trials, name), getattr(fresh, name))


def test_arm_sizes_with_more_cells_than_the_codes_type_holds(make_trial):
    arms = [(2 + code % 3, 2 + code % 2) for code in range(127)]
    trial = make_trial(seed=9, p=1, arms=arms)
    trials = replace(trial.as_batch(), stratum=trial.s[None].astype(np.int8))
    assert_array_equal(trials.sizes[:, :, ::-1], [arms])
    fit = differences(trials, ["ustat"])["ustat"]
    assert_allclose([fit.estimate[0, 0], fit.se[0, 0]], trial.literal("ustat"), rtol=1e-10)


def test_the_real_trial_takes_the_fast_route_and_is_exact():
    spec = {
        "file": "opt.csv",
        "outcome": "V5.PD.avg",
        "treatment": {"column": "Group", "treated": "T", "control": "C"},
        "strata": ["Prev.preg"],
        "continuous": ["Age", "BL.PD.avg", "BL.CAL.avg", "BL..BOP", "BL.GE"],
        "categorical": ["Public.Asstce", "Black"],
    }
    source = load_trial(Path(__file__).parents[2] / "data/opt.csv", TrialSpec.model_validate(spec))
    _, x = source.variables.terms(["linear", "squares", "products", "by_category"])
    trials = resample(source.outcome, source.stratum, x, n=600)
    assert all(through_source_rows(trials))
    fits = assert_same_one_at_a_time(trials, ["ols", "ustat", "ustat_leverage", "loo_ridge"])
    data = trials.outcome[0], trials.arm[0], trials.stratum[0], x[trials.rows[0]]
    for method, fit in fits.items():
        assert_allclose(
            [fit.estimate[0, 0], fit.se[0, 0]], literal_estimate(*data, method), rtol=1e-10
        )


def test_a_job_imports_neither_scipy_nor_pandas():
    stages = ["resample", "randomize", "estimate", "aggregate"]
    code = "; ".join(f"import semitrial.engine.stages.{name}" for name in stages)
    code += "; import sys; print(sorted({'scipy', 'pandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
