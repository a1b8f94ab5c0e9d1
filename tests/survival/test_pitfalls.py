"""Times to an event from which a plausible wrong number would follow."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from studies import build, write_study
from timed import analysed, section, smoking, veteran

from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.study.loading import load_study


def study(folder, table, **keys):
    table.to_csv(folder / "trial.csv", index=False)
    keys = {"estimators": ["crude"], "reference": "crude", "n": [200, 400], **keys}
    return write_study(folder, trial=section(table), **keys)


def at_visits(n, ratio, seed):
    """Exponential times, seen only at four visits."""
    generator, arm = np.random.default_rng(seed), np.arange(n) % 2
    time = np.ceil(generator.exponential(3 / ratio**arm))
    columns = {"time": np.minimum(time, 4), "event": 1 * (time <= 4), "arm": arm}
    return pd.DataFrame(columns | {"site": generator.integers(2, size=n)})


@pytest.mark.parametrize("column", ["time", "event"])
def test_blanks_for_every_censored_patient_are_refused_and_for_one_are_not(column):
    table = veteran()
    censored = table.index[table.event == 0]
    with pytest.raises(InputError, match="only those with one would be compared"):
        analysed(table.assign(**{column: table[column].drop(censored)}))
    one = analysed(table.assign(**{column: table[column].drop(censored[0])})).estimates
    assert one.estimate[0] == analysed(table.drop(censored[0])).estimates.estimate[0]


def test_a_margin_on_tied_times_is_given_as_breslows_ratio_would_see_it(tmp_path):
    path = study(tmp_path, at_visits(4000, 1, seed=1), effect=[1, 1.5], margin="1.5")
    verdict = (build(path) / "verdict.md").read_text()
    stated = float(re.search(r"with the margin ([\d.]+) instead", verdict)[1])
    large = at_visits(100_000, 1.5, seed=2)
    fit = PHReg(large.time, large[["arm"]].astype(float), large.event, ties="breslow").fit()
    assert np.log(stated) == pytest.approx(fit.params[0], abs=4 * fit.bse[0])
    assert np.log(1.5) > fit.params[0] + 4 * fit.bse[0]


def test_a_plan_warns_of_a_thin_control_curve(tmp_path):
    keys = {"contrast": "survival", "effect": [0, 0.1]}
    late, early = (
        (build(study(tmp_path, veteran(), horizon=horizon, **keys)) / "verdict.md").read_text()
        for horizon in (300, 100)
    )
    at_risk = len(veteran().query("arm == 0 and time >= 300"))
    assert f"which has only {at_risk} patients at risk at the horizon" in late
    assert "n rests on" not in early


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (veteran, {"contrast": "rmst", "horizon": 800, "effect": 20}, "control's last time, 553"),
        (smoking, {"contrast": "survival", "horizon": 90, "effect": -0.9}, "-0.9 is impossible"),
    ],
)
def test_an_effect_that_the_controls_curve_cannot_give(tmp_path, table, keys, message):
    with pytest.raises(InputError, match=message):
        StageGraph(load_study(study(tmp_path, table(), **keys)), tmp_path).check()
