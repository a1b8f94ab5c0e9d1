"""Populations with visits: their truth, their likeness to the source, and their studies."""

import json
import shlex
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies import build, write_study
from visit_trials import as_batch, generated_trial

from semitrial.cli import main
from semitrial.errors import InputError
from semitrial.estimators.repeated import Across, fit_mmrm
from semitrial.estimators.repeated.predicted import staying
from semitrial.outcomes.contrasts import DIFFERENCE
from semitrial.outcomes.visits.leaving import Leaving, leaving_by_arm
from semitrial.readers.cells import frame_table
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.populations.fitted import observed_population
from semitrial.simulation.populations.visits import with_visits
from semitrial.simulation.truth import Conditions
from semitrial.spec.trial import make_spec
from semitrial.study.inputs import check_inputs
from semitrial.study.loading import load_study
from semitrial.trial.clean import clean_table

SOURCE, MANY = generated_trial(5, n=600, strata=2), 200_000
TRIAL = {
    "file": "trial.csv",
    "outcome": "y3",
    "earlier": ["y1", "y2"],
    "treatment": {"column": "arm", "treated": "1"},
    "strata": ["site"],
    "continuous": ["x1", "x2"],
}


def table(is_binary=False):
    y = np.where(np.isnan(SOURCE.y), np.nan, SOURCE.y > 0.5) if is_binary else SOURCE.y
    columns = np.column_stack([y, SOURCE.arm, SOURCE.stratum, SOURCE.x])
    return pd.DataFrame(columns, columns=["y1", "y2", "y3", "arm", "site", "x1", "x2"])


@cache
def population(is_binary=False, is_observed=False):
    trial = clean_table(frame_table(table(is_binary), "trial"), make_spec(TRIAL))
    calibrated = partial(calibrate, groups=None, noise="residuals")
    return with_visits(
        trial, (lambda one, **_: observed_population(one)) if is_observed else calibrated
    )


def simulated(source, effect=None, n=MANY, **assumed):
    """The same patients' (K, n, J) observed visits under each arm, and the arms' true means."""
    conditions = Conditions.of(source, DIFFERENCE, effect, **assumed)
    draws, model = source.draw(np.random.default_rng(1), n), conditions.model
    potential = [
        conditions.stretched(arm, model.potential(draws, arm, predictor[draws["patient"]] + shift))
        for arm, (predictor, shift) in enumerate(
            zip(model.predictors, conditions.shifts, strict=True)
        )
    ]
    visits = [model.observe(draws, potential, np.full(n, arm))["visits"] for arm in (0, 1)]
    return np.array(visits), conditions.means


@pytest.mark.parametrize("is_binary", [False, True])
def test_each_arm_keeps_its_retention_and_its_gaps(is_binary):
    visits, _ = simulated(population(is_binary))
    for arm, y in enumerate(visits):
        real, seen = ~np.isnan(SOURCE.y[SOURCE.arm == arm]), ~np.isnan(y)
        # The chances are solved on 20,000 patients, whose error adds to that of these.
        error = 4 * np.sqrt(0.25 / MANY + 0.1 / 20_000)
        assert_allclose(staying(seen).mean(axis=0), staying(real).mean(axis=0), atol=error)
        assert_allclose(seen.mean(axis=0), real.mean(axis=0), atol=error)


def test_leaving_follows_the_last_outcome_as_it_does_in_each_arm():
    for y, sign in zip(simulated(population())[0], (1, -1), strict=True):
        leaves = np.isnan(y[:, 1:]).all(axis=1)
        assert sign * (np.nanmean(y[leaves, 0]) - np.nanmean(y[~leaves, 0])) > 0.5


def test_the_slope_of_leaving_is_that_of_a_logistic_regression():
    generator = np.random.default_rng(2)
    y = 5 * generator.standard_normal((50_000, 2))
    y[generator.random(len(y)) < 1 / (1 + np.exp(1 - 0.3 * y[:, 0])), 1] = np.nan
    assert Leaving.of(y).slopes[1] == pytest.approx(0.3, abs=4 * 0.003)


@pytest.mark.parametrize(
    "y", [SOURCE.y, np.ones((600, 3)), np.where(SOURCE.arm[:, None], SOURCE.y, 1)]
)
@pytest.mark.parametrize("dropout", [0, 0.1, 0.7])
def test_dropout_sets_the_share_missing_at_the_target(y, dropout):
    arms = leaving_by_arm(y, SOURCE.arm, dropout, shares := np.array([0.25, 0.75]))
    assert 1 - shares @ [arm.retention[-1] for arm in arms] == pytest.approx(dropout, abs=1e-7)


def test_had_all_stayed_the_means_and_the_covariance_are_the_mmrms():
    fit, (visits, truth) = fit_mmrm(as_batch(SOURCE), Across()), simulated(population(), dropout=0)
    assert_allclose(truth, fit.means[0].mean(axis=1)[:, -1], rtol=1e-7)
    error = 4 * np.nanstd(visits) / np.sqrt(0.9 * MANY)
    assert_allclose(np.nanmean(visits, axis=1), fit.means[0].mean(axis=1), atol=error)
    patient = population().draw(np.random.default_rng(1), MANY)["patient"]
    drawn = SOURCE.take(np.tile(patient, 2))._replace(
        y=np.vstack(visits), arm=np.repeat([0, 1], MANY)
    )
    sigma = fit_mmrm(as_batch(drawn), Across()).sigma
    assert_allclose(sigma, fit.sigma, atol=4 * sigma.max() * np.sqrt(1 / MANY))


def test_the_terms_save_what_they_do_in_the_mmrm():
    """With half the patients missing, filled outcomes would flatter ten worthless terms."""
    names, savings = [f"z{j}" for j in range(10)], []
    for seed in range(12):
        generator = np.random.default_rng(seed)
        frame = pd.DataFrame(generator.standard_normal((160, 12)), columns=["y2", "y3", *names])
        frame = frame.assign(arm=np.arange(160) % 2, y3=frame.y3.where(frame.index < 80))
        spec = make_spec(TRIAL | {"earlier": ["y2"], "strata": [], "continuous": names})
        trial = clean_table(frame_table(frame, "trial"), spec)
        model = with_visits(trial, partial(calibrate, groups=["linear"], noise="residuals")).model
        signal, noise = model.signal_and_noise([0, 0])
        real = SOURCE._make(
            [frame[["y2", "y3"]].values, frame.arm, 0 * frame.arm, frame[names].values]
        )
        with_terms, without = (
            fit_mmrm(as_batch(real._replace(x=real.x[:, :p])), Across()).sigma[0, -1, -1]
            for p in (10, 0)
        )
        common = signal.mean(axis=0).var()
        savings.append(
            [common / (signal.var(axis=1) + noise).mean(), max(1 - with_terms / without, 0)]
        )
    assert_allclose(*np.transpose(savings), atol=0.02)


def test_an_effect_grows_over_the_visits_and_moves_nobodys_leaving():
    (none, _), (some, _) = simulated(population(), 0, n=2000), simulated(population(), 3, n=2000)
    assert_array_equal(np.isnan(none), np.isnan(some))
    assert_allclose(np.nanmax(abs(some - none - [[[0, 0, 0]], [[1, 2, 3]]])), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("is_binary", "assumed"), [(False, {"sd": 4}), (True, {"control_risk": 0.2})]
)
def test_no_effect_is_none_at_any_visit(is_binary, assumed):
    visits, truth = simulated(population(is_binary), 0, dropout=0, **assumed)
    means, error = np.nanmean(visits, axis=1), 4 * np.nanstd(visits) / np.sqrt(0.9 * MANY)
    assert_allclose(means[1], means[0], atol=np.sqrt(2) * error)
    assert_allclose(means[:, -1], truth, atol=error)
    assert visits[..., -1].std() == pytest.approx(assumed.get("sd", 0.4), rel=0.01)


def test_observed_keeps_each_real_patients_visits():
    source = population(is_observed=True)
    visits, patient = (
        simulated(source, n=600)[0],
        source.draw(np.random.default_rng(1), 600)["patient"],
    )
    assert_array_equal(visits[0], visits[1])
    assert_array_equal(np.isnan(visits[0]), np.isnan(SOURCE.y[patient]))
    is_control = SOURCE.arm[patient] == 0
    assert_allclose(visits[0][is_control], SOURCE.y[patient][is_control])


def study(folder, is_binary=False, **keys):
    table(is_binary).to_csv(folder / "trial.csv", index=False)
    return write_study(folder, **({"trial": TRIAL, "replicates": 10, "n": 120} | keys))


COMPLETERS = {"method": "ancova", "name": "completers", "missing_outcomes": "complete_cases"}
ONE_VISIT = TRIAL | {"earlier": []}


@pytest.mark.parametrize(
    "keys",
    [
        {"estimators": ["mmrm", "ustat", COMPLETERS], "effect": [0, 1], "dropout": 0.4},
        {
            "estimators": ["mmrm:model", "crude"],
            "across_visits": ["site", "x2"],
            "predict_from": ["site", "x1"],
        },
        {"estimators": ["ancova", COMPLETERS | {"method": "logistic"}], "is_binary": True},
        {"estimators": ["ustat", "ancova"], "outcome_model": {"kind": "observed"}},
        {
            "estimators": [{"method": "ustat", "missing_outcomes": "predicted"}, "ancova"],
            "trial": ONE_VISIT,
        },
    ],
)
def test_a_study_verifies_and_its_replay_gives_its_estimates(tmp_path, capsys, keys):
    folder = build(study(tmp_path, **keys), renders=True)
    assert main(["verify", str(folder), "--recompute", "3"]) == 0
    stored = pd.read_parquet(folder / "estimates.parquet").query("replicate == 7")
    stored = stored[stored.scenario == stored.scenario.iloc[-1]]
    capsys.readouterr()
    assert (
        main(["replay", str(folder), "--replicate", "7", "--scenario", stored.scenario.iloc[0]])
        == 0
    )
    printed, found = capsys.readouterr(), []
    (path := tmp_path / "replayed.csv").write_text(printed.out)
    for line in printed.err.splitlines():
        if options := line.partition("semitrial analyze FILE ")[2]:
            assert main(["analyze", str(path), *shlex.split(options), "--format", "json"]) == 0
            found += [
                (e["estimate"], e["se"]) for e in json.loads(capsys.readouterr().out)["estimates"]
            ]
    for pair in stored[["estimate", "se"]].to_numpy():
        assert np.isclose(found, pair, rtol=1e-7).all(axis=1).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resample": "once"}, "patients drop out"),
        ({"outcome_model": {"kind": "per_arm"}}, "Use calibrated or observed"),
        ({"outcome_model": {"noise": "normal"}}, "real residuals"),
        ({"outcome_model": {"kind": "observed"}, "dropout": 0.1}, "real visits"),
        ({"estimators": ["logistic"], "is_binary": True}, "complete_cases"),
        ({"estimators": ["mmrm"], "is_binary": True}, "for a continuous outcome"),
        ({"estimators": ["mmrm"], "trial": ONE_VISIT}, "earlier visits"),
        ({"estimators": [COMPLETERS | {"method": "mmrm"}]}, "uses every visit"),
        ({"predict_from": ["x3"]}, "'x3' is not under"),
        ({"across_visits": ["x1"], "trial": ONE_VISIT}, "with visits"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        check_inputs(load_study(study(tmp_path, **keys)))
