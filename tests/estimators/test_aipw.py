"""The bundled example of cross-fitted AIPW."""

import sys

import numpy as np
import pytest
from studies import ROOT

import semitrial
from semitrial.analysis.user_functions import load_own
from semitrial.estimators.spec import OwnFunction

SOURCE = (ROOT / "config/studies/aipw.py").read_text()


@pytest.fixture
def aipw():
    pytest.importorskip("sklearn")
    return load_own(OwnFunction("aipw.py", "aipw", SOURCE))


@pytest.fixture
def trial():
    rng = np.random.default_rng(1)
    strata, x = rng.integers(3, size=600), rng.normal(size=(600, 2))
    treatment = (rng.random(600) < 0.3 + 0.2 * strata).astype(int)
    return x @ [2, 1] + strata * treatment + rng.normal(size=600), treatment, strata, x


def test_with_a_constant_learner_it_is_the_stratified_difference(aipw, trial):
    settings = {"learner": "dummy.DummyRegressor", "strategy": "constant", "constant": 3}
    estimate, se, df = aipw(*trial, np.random.default_rng(2), **settings)
    expected = semitrial.estimate(*trial, method="unadjusted")
    assert (estimate, df) == pytest.approx((expected.estimate, 594))
    assert se == pytest.approx(expected.se, rel=0.02)  # it divides by n − 1 in cells of about 100


def test_a_learner_that_memorizes_gains_nothing_from_noise(aipw, trial):
    y, treatment, strata, x = trial
    noise, rng = (y, treatment, strata, x[::-1]), np.random.default_rng(2)
    _, se, _ = aipw(*noise, rng, learner="tree.DecisionTreeRegressor")
    assert se > semitrial.estimate(*noise, method="unadjusted").se


@pytest.mark.parametrize("learner", ["linear_model.RidgeCV", "linear_model.LogisticRegression"])
def test_it_gains_from_prognostic_covariates(aipw, trial, learner):
    binary = ((trial[0] > 0) * 1.0, *trial[1:])
    _, se, _ = aipw(*binary, np.random.default_rng(2), learner=learner)
    assert se < 0.8 * semitrial.estimate(*binary, method="unadjusted").se


def test_without_scikit_learn(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(semitrial.InputError, match="pip install scikit-learn"):
        load_own(OwnFunction("another.py", "aipw", SOURCE))
