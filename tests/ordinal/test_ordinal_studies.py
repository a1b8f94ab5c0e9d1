"""Populations, studies and plans of a win odds."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from ordinal_trials import LEVELS, SECTION, log_win_odds, table
from scipy import special, stats
from studies import build, write_study

from semitrial.cli import main
from semitrial.cli.starter import planning_study
from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.ordinal.model import cut_points
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.truth import Conditions
from semitrial.spec.fields import from_options
from semitrial.spec.options import PlanOptions
from semitrial.study.additions import read_additions
from semitrial.study.loading import load_study
from semitrial.study.one_trial import analyse_trial

OWN = """
import numpy as np

def pairs(outcome, treatment, strata, covariates, level):
    chance = (1 + np.sign(level[treatment == 1, None] - level[treatment == 0]).mean()) / 2
    return np.log(chance / (1 - chance)), 1.0

def means(outcome, treatment, strata, covariates):
    return outcome[treatment == 1].mean() - outcome[treatment == 0].mean(), 1.0
"""
Z = stats.norm.ppf(0.975) + stats.norm.ppf(0.8)
MEASURED = {"outcome": "z", "outcome_kind": None}


def study(folder, source, trial=(), **keys):
    source.to_csv(folder / "trial.csv", index=False)
    treatment = SECTION["treatment"] | {"treated": [*map(str, range(1, source.arm.max() + 1))]}
    keys = {"estimators": ["crude", "ancova"], "reference": "crude", "batch_size": None} | keys
    section = SECTION | {"treatment": treatment} | dict(trial)
    return write_study(folder, trial=section, **{"contrast": "win_odds"} | keys)


@pytest.mark.parametrize("spread", [0, 1, 12])
def test_cut_points_give_each_level_its_share(spread):
    predictor = spread * np.array([-2, -2, -1.9, 0, 2])
    shares = np.array([0, 1e-5, 0.4, 0, 0.2, 0.3, 0.1 - 1e-5, 0])
    below = special.expit(cut_points(predictor, shares) - predictor[:, None]).mean(axis=0)
    assert_allclose(np.diff(below, prepend=0), shares, atol=1e-13)


@pytest.mark.parametrize(("trial", "effect"), [({}, None), ({}, 1.6), (MEASURED, 0.7)])
def test_a_population_has_its_stated_win_odds_and_variance(tmp_path, trial, effect):
    source = table(1500, shift=0.5)
    real = load_study(study(tmp_path, source, trial, better="lower")).source.trial
    population, y = calibrate(real, None, "residuals"), source[trial.get("outcome", "y")]
    conditions, n = Conditions.of(population, CONTRASTS["win_odds"], effect), 300_000
    truth = np.log(effect) if effect else log_win_odds(y[source.arm == 0], y[source.arm == 1])
    assert_allclose([conditions.means, conditions.model.means], [[0, truth]] * 2, atol=1e-10)

    model, arm = conditions.model, np.arange(n) % 2
    draws = population.draw(np.random.default_rng(2), n)
    potential = [model.potential(draws, a, model.predictors[a][draws["patient"]]) for a in (0, 1)]
    outcome = model.observe(draws, potential, arm)
    stored = population.kind.stored(outcome)["outcome"]
    assert np.isin(stored.round(9), y.round(9)).all()
    variances = conditions.signal_and_noise[0].var(axis=1) + conditions.signal_and_noise[1]
    error = np.sqrt(2 * variances.sum() / n)
    assert abs(log_win_odds(stored[arm == 0], stored[arm == 1]) - truth) < 3 * error
    values = population.kind.pseudo_outcomes(outcome, arm)
    assert_allclose([values[arm == a].var() for a in (0, 1)], variances, rtol=0.01)
    x = source.x.to_numpy()
    simulated = np.corrcoef(values, x[draws["patient"]])[0, 1]
    assert simulated == pytest.approx(np.corrcoef(real.reduced.outcome, x)[0, 1], abs=0.03)


@pytest.mark.parametrize(
    "keys",
    [{"effect": 1.4}, {"outcome_model": {"kind": "observed"}}, {"trial": MEASURED, "effect": 1.4}],
)
def test_three_arms_replay_with_own_estimators(tmp_path, capsys, keys):
    (tmp_path / "own.py").write_text(OWN)
    own = [{"file": "own.py", "function": f, "contrast": "win_odds"} for f in ("pairs", "means")]
    keys |= {"n": 120, "replicates": 4, "estimators": ["crude", "ancova", "ustat", *own]}
    folder = build(study(tmp_path, table(150, arms=3), better="lower", **keys), renders=True)
    stored = pd.read_parquet(folder / "estimates.parquet")
    assert_allclose(stored.truth, np.log(keys.get("effect", 1)))
    by_name = stored.groupby("estimator").estimate
    for name in ("pairs", "means"):
        assert_allclose(by_name.get_group(name), by_name.get_group("crude"), atol=1e-12)

    assert main(["replay", str(folder), "--replicate", "2"]) == 0
    printed = capsys.readouterr()
    (path := tmp_path / "replayed.csv").write_text(printed.out)
    assert pd.read_csv(path).outcome.isin(LEVELS).all() == ("trial" not in keys)
    command = shlex.split(printed.err.split("semitrial analyze FILE")[1].splitlines()[0])
    assert main(["analyze", str(path), *command, "--format", "csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = stored.query("replicate == 2 and estimator not in ('pairs', 'means')").estimate
    assert_allclose(np.sort(np.log(found.estimate)), np.sort(expected), rtol=1e-9)


def test_a_plan_from_a_large_source_gives_the_textbook_size(tmp_path):
    source = table(6000)
    keys = {"effect": 1.5, "n": "auto", "replicates": 3000, "assurance": 0.8, "better": "higher"}
    keys["randomization"] = {"scheme": "simple"}
    folder = build(study(tmp_path, source, **keys))
    sizes = pd.read_csv(folder / "sample_size.csv").set_index("estimator")
    # Noether's formula, with the allowance for ties. The chance of a win is 0.6.
    untied = 1 - (source.y.value_counts(normalize=True) ** 3).sum()
    assert sizes.n_formula["crude"] == pytest.approx(untied * Z**2 / 3 / 0.1**2, rel=0.03)
    assert_allclose(sizes.n, sizes.n_formula, rtol=0.07)
    assert sizes.n["ancova"] < 0.85 * sizes.n["crude"]
    assert (sizes.n_assured >= sizes.n).all()


def test_a_plan_with_a_margin_keeps_the_end_that_wins(tmp_path):
    path = study(tmp_path, table(100))
    given = {"file": "trial.csv", "outcome": "y", "outcome_kind": "ordinal", "treatment": "arm"}
    given |= {"treated": ["1"], "effect": [1], "margin": "0.7", "better": "lower"}
    trial = load_study(path).source.trial
    path.write_text(planning_study(from_options(PlanOptions, given), given, trial))
    file = load_study(path)
    assert (file.kind.better, file.study.null, file.study.non_inferiority.side) == ("lower", 0.7, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcome_model": {"kind": "per_arm"}}, "per_arm is not for an ordinal outcome"),
        ({"outcome_model": {"noise": "normal"}}, "logistic noise"),
        ({"outcome_model": {"kind": "observed"}, "effect": 1.5}, "no effect but the null"),
        ({"resample": "once"}, "no exact true effect"),
        ({"effect": 100}, "a win odds of 100 is impossible"),
        ({"effect": 1.5, "n": "auto", "reestimate": 0.5}, "found against the other arm"),
        ({"trial": MEASURED, "effect": 1.5, "sd": 2}, "is compared by its ranks"),
        ({"trial": MEASURED, "outcome_model": {"file": "a.py", "function": "f"}}, "not known exa"),
        ({"trial": MEASURED, "missing_outcomes": "predicted"}, "at one visit"),
        ({"trial": {"outcome": "apart"}}, "do not overlap"),
    ],
)
def test_a_study_that_cannot_be_right_is_refused(tmp_path, keys, message):
    source = table(100).assign(apart=lambda rows: rows.y + 10 * rows.arm)
    with pytest.raises(InputError, match=message):
        StageGraph(load_study(study(tmp_path, source, **keys)), tmp_path).check()


def test_an_atlas_takes_a_difference_of_means_but_asks_about_a_function_of_levels(tmp_path):
    (path := tmp_path / "own.py").write_text(OWN)
    file = load_study(study(tmp_path, table(100)))
    means, pairs = read_additions([f"{path}:means", f"{path}:pairs"])
    assert (means.left_out(file), means.entry_in(file)["contrast"]) == (None, "win_odds")
    with pytest.raises(InputError, match="takes `level`, so say what it estimates"):
        pairs.entry_in(file)


def test_a_study_keeps_its_own_winner(tmp_path):
    given = {"file": str(study(tmp_path, table(100, shift=1), better="lower")), "margin": "0.8"}
    assert analyse_trial(given).effects[0].estimate < 1
    with pytest.raises(InputError, match="Set it in the study"):
        analyse_trial(given | {"better": "higher"})


def test_a_synthetic_model_has_no_true_win_odds(tmp_path):
    (path := tmp_path / "a.yaml").write_text(
        "n: 100\ncontrast: win_odds\nsynthetic: {model: model1}\n"
    )
    with pytest.raises(InputError, match="not known exactly"):
        load_study(path)
