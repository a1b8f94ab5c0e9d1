"""Strata that share a group, and whitening that is derived from another, change no result."""

import numpy as np
import pytest
from literal import WITH_ORACLES
from numpy.testing import assert_allclose

from semitrial.analysis.effects import Layout
from semitrial.analysis.strata import summarise_strata
from semitrial.estimators.by_stratum.strata import similar_strata
from semitrial.estimators.by_stratum.whitened import WhitenedPatients


def grouped(sizes, p=30, most_values=10**6):
    groups = similar_strata(np.array(sizes), p, most_values)
    return [sorted(zip(which.tolist(), codes.tolist(), strict=True)) for which, codes in groups]


def test_one_trial_groups_the_strata_that_are_near_in_size():
    sizes = [[(80, 80), (5000, 5000), (1, 9), (200, 210), (0, 0)]]
    assert grouped(sizes) == [[(0, 1)], [(0, 0), (0, 3)]]
    assert grouped(sizes, most_values=1) == [[(0, 1)], [(0, 3)], [(0, 0)]]


def test_many_trials_group_one_code_at_a_time():
    groups = grouped([[(20, 20), (0, 3), (20, 20)]] * 16)
    assert groups == [[(trial, code) for trial in range(16)] for code in (0, 2)]


@pytest.mark.parametrize("method", WITH_ORACLES)
def test_many_terms_in_strata_of_unlike_sizes(make_trial, method):
    trial = make_trial(seed=1, p=51, arms=((110, 90), (400, 380), (80, 120)))
    assert_allclose(trial.ours(method), trial.literal(method), rtol=1e-10)


def test_each_stratum_of_a_group_has_its_own_summary(make_trial):
    trial = make_trial(seed=2, p=2, arms=((5, 5), (30, 30), (12, 12)))
    trial.x[trial.s == 2, 0] = 1
    batch = trial.as_batch()
    for code, summary in enumerate(summarise_strata(Layout(batch, "CT", "abc"), batch, "uv")):
        x = trial.x[trial.s == code] - trial.x[trial.s == code].mean(axis=0)
        assert summary.constant_terms == ["u"] * (code == 2)
        assert_allclose(summary.largest_leverage, (x @ np.linalg.pinv(x)).diagonal().max())


@pytest.mark.parametrize(
    ("column", "is_derived"),
    [
        pytest.param(lambda x: x[:, 3], True, id="near 0"),
        pytest.param(lambda x: x[:, 3] + 0.5, True, id="off 0"),
        pytest.param(lambda x: x[:, 3] + 1e4, False, id="far from 0"),
        pytest.param(lambda x: x[:, 0] + 0.01 * x[:, 3] + 0.5, False, id="far beside another"),
        pytest.param(lambda x: x[:, 0] + 1e-3 * x[:, 3], False, id="ill-conditioned"),
        pytest.param(lambda x: x[:, 0] + 0.5, False, id="collinear once centred"),
        pytest.param(lambda x: 0.1, False, id="constant"),
    ],
)
def test_uncentred_covariates_by_either_route(make_trial, monkeypatch, column, is_derived):
    derived, uncentred = [], WhitenedPatients.uncentred
    monkeypatch.setattr(
        WhitenedPatients, "uncentred", lambda *given: derived.append(1) or uncentred(*given)
    )
    trial = make_trial(seed=3)
    trial.x[:, 3] = column(trial.x)
    assert_allclose(trial.ours("ustat_raw"), trial.literal("ustat_raw"), rtol=1e-10)
    assert bool(derived) == is_derived
