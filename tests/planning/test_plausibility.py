"""The warnings of an implausible plan, the notice of a costly one, and effects that multiply."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import ROOT, build, write_study

from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.planning import plausibility
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.truth import Conditions
from semitrial.study.loading import load_study

SCORES = np.linspace(5, 25, 101)


def names(warnings):
    return [warning.name.removeprefix("plausibility.") for warning in warnings]


@pytest.mark.parametrize(
    ("treated", "distance", "expected"),
    [(12, -3, []), (4, -11, ["mean"]), (26, 11, ["mean"]), (15.1, 0.1, ["tiny"]), (15, 0, [])],
)
def test_the_effect(treated, distance, expected):
    assert names(plausibility.of_effect(SCORES, distance, treated, distance, 6)) == expected


def test_missingness():
    assert names(plausibility.heavy_missingness(29, 71, False)) == []
    assert names(plausibility.heavy_missingness(30, 70, True)) == ["missing"]


@pytest.mark.parametrize(
    ("real", "ends"),
    [
        (SCORES, (0, math.inf)),
        (SCORES - 10, (-math.inf, math.inf)),
        (SCORES.clip(8, 22), (8, 22)),
    ],
)
def test_a_scale_ends_at_a_pile_or_at_zero(real, ends):
    assert plausibility.ends_of_scale(real) == ends


def test_impossible_values_count_only_beyond_the_scale():
    assert names(plausibility.impossible_values(SCORES, SCORES - 6, -6)) == []
    assert names(plausibility.impossible_values(SCORES, SCORES - 8, -8)) == ["impossible"]


def plan(folder, outcome, **keys):
    shutil.copy(ROOT / "tests/data/inputs/plans.csv", folder / "trial.csv")
    trial = {"file": "trial.csv", "outcome": outcome, "strata": ["site"], "continuous": ["x"]}
    trial["treatment"] = {"column": "arm", "treated": "T"}
    defaults = {"n": "auto", "estimators": ["crude"], "reference": "crude", "batch_size": None}
    return write_study(folder, trial=trial, **(defaults | keys))


def warnings(path):
    return " ".join(StageGraph(load_study(path), path.parent / "results").warnings())


def test_a_costly_run_is_announced_with_a_hint_on_units(tmp_path):
    text = warnings(plan(tmp_path, "y", effect=0.07, replicates=None))
    assert "GB of disk" in text
    assert "own units" in text
    assert warnings(plan(tmp_path, "y", effect=3, replicates=None)) == ""


def test_an_impossible_mean_heads_the_verdict(tmp_path):
    verdict = (build(plan(tmp_path, "floor", effect=-2, n=[60, 120])) / "verdict.md").read_text()
    _, mean, values, *_ = " ".join(verdict.replace("\n\n", "|").split()).split("|")
    assert mean.startswith("Warning: An effect of -2 puts a treated arm's mean at about -0.")
    assert "below 0" in values


def test_a_ratio_multiplies_the_outcomes(tmp_path):
    file = load_study(plan(tmp_path, "skew", effect=1.667, contrast="ratio"))
    population, contrast = (
        calibrate(file.source.trial, ["linear"], "residuals"),
        file.study.comparison,
    )
    draws = population.draw(np.random.default_rng(1), 50)

    def treated(effect, **assumed):
        aimed = Conditions.of(population, contrast, effect, **assumed)
        predictor = aimed.model.predictors[1][draws["patient"]] + aimed.shifts[1]
        return aimed.stretched(1, aimed.model.potential(draws, 1, predictor))

    assert_allclose(treated(1.667), 1.667 * treated(1))
    assert_allclose(treated(1.667, sd=2), 1.667 * treated(1, sd=2))


@pytest.mark.parametrize(("effect_by", "varies"), [(None, False), ("shift", True)])
def test_only_a_shift_changes_a_ratios_standard_error(tmp_path, effect_by, varies):
    keys = {"effect": [1, 1.667], "contrast": "ratio", "n": 100, "effect_by": effect_by}
    found = pd.read_parquet(build(plan(tmp_path, "skew", **keys)) / "estimates.parquet")
    null, effective = (rows.se.to_numpy() for _, rows in found.groupby("scenario"))
    assert np.allclose(null, effective) != varies


def test_the_formula_for_a_ratio_takes_each_arms_coefficient_of_variation(tmp_path):
    frame = pd.read_csv(ROOT / "tests/data/inputs/plans.csv").groupby("arm")["skew"]
    variance = 2 * ((frame.std() / frame.mean()) ** 2).sum()
    folder = build(plan(tmp_path, "skew", effect=1.667, contrast="ratio", n=[200, 400]))
    expected = variance * (1.95996 + 0.84162) ** 2 / math.log(1.667) ** 2
    # The t-test needs two patients more than the normal formula.
    assert pd.read_csv(folder / "sample_size.csv").n_formula[0] == pytest.approx(
        expected + 2, abs=1
    )


@pytest.mark.parametrize(("outcome", "message"), [("bin", "continuous"), ("z", "never negative")])
def test_only_a_positive_measurement_is_multiplied(tmp_path, outcome, message):
    with pytest.raises(InputError, match=message):
        warnings(plan(tmp_path, outcome, effect=0.1, effect_by="scale", n=100))


@pytest.mark.parametrize(
    ("effect", "is_win_odds", "has_margin", "expected"),
    [
        (25, False, False, ["plausibility.ratio"]),
        (0.75, False, False, []),
        (0.7, True, False, ["plausibility.harm"]),
        (0.95, True, True, []),
        (1, True, False, []),
    ],
)
def test_a_ratio(effect, is_win_odds, has_margin, expected):
    assert [w.name for w in plausibility.of_ratio(effect, is_win_odds, has_margin)] == expected
