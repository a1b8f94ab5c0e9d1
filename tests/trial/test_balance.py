"""Covariates that differ between the arms far beyond chance."""

import numpy as np
import pytest
from scipy import stats
from studies import write_study
from trial.support import DATA
from trial.test_known_files import analyze  # noqa: F401

from semitrial.cli import main
from semitrial.engine.graph import StageGraph
from semitrial.study.loading import load_study
from semitrial.trial import balance
from semitrial.values.factors import Factor

OPTIONS = "--outcome y --treatment arm --treated T --strata site --method ancova --continuous x"
POST = "'post' differs between the arms by 5.7 standard errors"


def flagged(arm, stratum=None, **covariates):
    stratum = np.zeros(len(arm), dtype=int) if stratum is None else stratum
    continuous = {name: x for name, x in covariates.items() if x.dtype == float}
    categorical = [
        Factor(name, x, [*map(str, range(x.max() + 1))], {})
        for name, x in covariates.items()
        if name not in continuous
    ]
    arms = [*"ABCD"[: arm.max() + 1]]
    warnings = balance.imbalances(continuous, categorical, arm, arms, stratum)
    return {warning.values["column"]: str(warning) for warning in warnings}


def test_analyze_warns_until_the_covariate_is_left_out(analyze):  # noqa: F811
    (warning,) = analyze("plans.csv", f"{OPTIONS} post")["warnings"]
    assert warning.startswith(POST)
    assert not analyze("plans.csv", OPTIONS)["warnings"]


def test_init_and_a_study_warn(tmp_path, capsys):
    assert main(["init", str(DATA / "inputs/plans.csv"), *OPTIONS.split(), "post"]) == 0
    assert f"Warning: {POST}" in capsys.readouterr().err
    trial = {"file": str(DATA / "inputs/plans.csv"), "outcome": "y", "continuous": ["x", "post"]}
    trial |= {"treatment": {"column": "arm", "treated": "T"}, "strata": ["site"]}
    study = load_study(write_study(tmp_path, trial=trial))
    assert StageGraph(study, tmp_path).warnings()[0].startswith(POST)


def test_a_category_a_third_arm_wild_values_and_missingness():
    rng = np.random.default_rng(0)
    arm = np.arange(600) % 3
    wild = rng.normal(size=600) + (arm == 1)
    wild[:2] = 1e4
    warnings = flagged(
        arm,
        sound=rng.normal(size=600),
        wild=wild,
        gaps=np.where(rng.random(600) < 0.3 * (arm == 0), np.nan, rng.normal(size=600)),
        grade=np.where(rng.random(600) < 0.3 * (arm == 2), 0, rng.integers(0, 5, 600)),
    )
    assert list(warnings) == ["wild", "gaps", "grade"]
    assert warnings["gaps"].startswith("Whether 'gaps' is missing differs between 'A' and the")
    assert warnings["grade"].startswith("The share with '0' in 'grade' differs between 'C' and")


def test_strata_may_differ_in_their_allocation():
    rng = np.random.default_rng(0)
    stratum = np.arange(600) % 2
    arm = (rng.random(600) < 0.2 + 0.6 * stratum).astype(int)
    covariates = {"x": rng.normal(size=600) + 2 * stratum, "copy": 0.1 + 0.7 * stratum}
    assert list(flagged(arm, **covariates)) == ["x", "copy"]
    assert not flagged(arm, stratum, **covariates)


def test_the_threshold_grows_with_the_number_of_covariates():
    arm = np.arange(400) % 2
    noise = np.repeat(np.random.default_rng(0).normal(size=(200, 100)), 2, axis=0)
    x = noise[:, 0] / noise[:, 0].std() + 0.45 * arm  # about 4.4 standard errors
    assert flagged(arm, x=x)
    assert not flagged(arm, x=x, **{f"z{i}": noise[:, i] for i in range(1, 100)})


@pytest.mark.parametrize("design", ["small arm", "pairs"])
def test_false_alarms_keep_to_their_rate(monkeypatch, design):
    monkeypatch.setattr(balance, "FALSE_ALARMS", 0.01)
    rng, row, alarms = np.random.default_rng(0), np.arange(100), 0
    covariates = {"rare": (row < 2).astype(int), "skewed": rng.lognormal(0, 2, 100)}
    for _ in range(1000):
        if design == "pairs":
            arm, stratum = (row + rng.integers(0, 2, 50)[row // 2]) % 2, row // 2
        else:
            arm, stratum = rng.permutation(row < 8).astype(int), None
        alarms += bool(flagged(arm, stratum, **covariates))
    assert alarms <= stats.binom.ppf(0.999, 1000, 0.01)
