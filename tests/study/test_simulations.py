"""What a study's settings do to its results."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from studies import ROOT, TRIAL, build, repeatable, write_study

from semitrial.engine.stages import job
from semitrial.estimators.methods import METHODS
from semitrial.simulation import scenario as simulation


def estimates(folder):
    return pd.read_parquet(folder / "estimates.parquet")


def measures(folder):
    return pd.read_csv(folder / "performance.csv").set_index(["measure", "estimator"]).sort_index()


def stored(folder, stage):
    files = folder.parent.glob(f"stages/{stage}/*/*.parquet")
    ordered = sorted(
        files, key=lambda path: int(path.stem.split("-")[0]) if "-" in path.stem else 0
    )
    return pd.concat(map(pd.read_parquet, ordered), ignore_index=True)


@pytest.mark.parametrize(
    "population", [{"p": 6}, {"trial": None, "synthetic": {"model": "model1"}, "p": 33, "n": 500}]
)
def test_batch_and_group_sizes_change_no_draw_and_no_estimate(tmp_path, monkeypatch, population):
    study = {
        "estimators": [m for m in METHODS if not METHODS[m].outcome],
        "randomization": {"block_size": [2, 4]},
    } | population
    whole = build(write_study(tmp_path / "whole", batch_size=30, **study))
    monkeypatch.setattr(job, "_GROUP_PATIENTS", 1500)
    monkeypatch.setattr(simulation, "_COVARIATE_VALUES", 1000)
    split = build(write_study(tmp_path / "split", batch_size=7, **study))
    for stage in ("resample", "randomize"):
        pd.testing.assert_frame_equal(stored(whole, stage), stored(split, stage), check_exact=True)
    pd.testing.assert_frame_equal(estimates(whole), estimates(split), rtol=1e-10, atol=0)


def test_resample_once_keeps_one_sample_and_takes_its_effect(tmp_path):
    folder = build(write_study(tmp_path, resample="once", replicates=4000, batch_size=None))
    draws, population = stored(folder, "resample"), stored(folder, "fit")
    first = draws[:80]
    assert (draws.to_numpy().reshape(4000, 80, -1) == first.to_numpy()).all()
    y0, y1 = (
        population[f"mean{arm}"].to_numpy()[first.patient]
        + population.residual[population.treated == arm].to_numpy()[first[f"residual{arm}"]]
        for arm in (0, 1)
    )
    assert estimates(folder).truth.to_numpy() == pytest.approx((y1 - y0).mean())
    bias = measures(folder).loc["bias", "unadjusted"]
    assert abs(bias.value) < 4 * bias.mcse


@pytest.mark.parametrize("binary", [False, True])
def test_a_set_effect_is_the_truth(tmp_path, binary):
    trial = pd.read_csv(ROOT / "data/indo.csv")
    trial.assign(outcome=(trial.outcome == "1_yes") + (0 if binary else trial.age / 100)).to_csv(
        tmp_path / "trial.csv", index=False
    )
    arms = {"column": "rx", "treated": "1_indomethacin"}
    spec = {"file": "trial.csv", "outcome": "outcome", "treatment": arms, "continuous": ["risk"]}
    settings = {"effect": [0, 0.2], "replicates": 3000, "batch_size": None, "n": 200}
    folder = build(write_study(tmp_path, trial=spec, estimators=["unadjusted"], **settings))
    for effect, own in estimates(folder).groupby("effect"):
        assert set(own.truth) == {effect}
        assert abs(own.estimate.mean() - effect) < 4 * own.estimate.sem()


def test_the_diagonal_term_is_the_bias_of_ols_gram(tmp_path):
    study = {"trial": None, "synthetic": {"model": "figure1"}, "p": 10, "n": 300}
    study |= {
        "replicates": 2000,
        "batch_size": None,
        "estimators": ["ols_gram", "ustat_oracle_raw"],
    }
    found = measures(build(write_study(tmp_path, **study)))
    bias, term = found.loc["bias", "ols_gram"], found.loc["diagonal_term", "ols_gram"]
    assert abs(bias.value) > 10 * bias.mcse
    assert abs(bias.value - term.value) < 4 * (bias.mcse + term.mcse)
    oracle = found.loc["bias", "ustat_oracle_raw"]
    assert abs(oracle.value) < 4 * oracle.mcse


def test_a_users_estimator_appears_everywhere_with_its_failures(tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np\n"
        "def crude(outcome, treatment, strata, covariates):\n"
        "    assert covariates.shape == (80, 3) and set(strata) == {0, 1}\n"
        "    if treatment[0]:\n"
        "        raise RuntimeError('<b>no | luck</b>')\n"
        "    return outcome.mean() + np.random.rand(), 1\n"
    )
    own = ["ols", {"name": "mine", "file": "own.py", "function": "crude"}]
    folder = build(write_study(tmp_path, estimators=own))
    rows = estimates(folder).query("estimator == 'mine'")
    first_is_treated = stored(folder, "randomize").treated[::80].to_numpy() == 1
    assert list(rows.failure.notna()) == list(rows.estimate.isna()) == list(first_is_treated)
    assert set(rows.failure.dropna()) == {"RuntimeError: <b>no | luck</b>"}
    assert measures(folder).loc[("failures", "mine"), "value"] == first_is_treated.sum()
    assert r"RuntimeError: \<b>no \| luck\</b>" in (folder / "table.md").read_text()
    assert "&lt;b&gt;no | luck" in (folder / "report.html").read_text()
    assert "\nmine & " in (folder / "table.tex").read_text()

    again = build(write_study(tmp_path, "again", estimators=own, batch_size=7))
    pd.testing.assert_frame_equal(estimates(again), estimates(folder))


def test_an_estimator_that_always_fails_is_shown_to(tmp_path):
    study = {"p": [60, 70], "estimators": ["ols", "unadjusted"], "histograms_at": [60]}
    folder = build(write_study(tmp_path, **study))
    table = (folder / "table.md").read_text()
    assert "n/a" in table
    assert "no residual degree of freedom" in table
    assert list(measures(folder).loc["failures", "value"]) == [30, 30, 0, 0]


def test_allocation_by_stratum_is_followed(tmp_path):
    sites = sorted(set(pd.read_csv(ROOT / "tests/data/inputs/clean.csv").site))
    design = {"block_size": 12, "allocation": dict(zip(sites, ["1/4", "2/3"], strict=True))}
    folder = build(write_study(tmp_path, randomization=design, n=600, trial=TRIAL))
    stratum = stored(folder, "fit").stratum.to_numpy()[stored(folder, "resample").patient]
    shares = stored(folder, "randomize").treated.groupby(stratum).mean()
    # Only each stratum's last block, of about 300 patients, can be out of balance.
    assert list(shares) == pytest.approx([1 / 4, 2 / 3], abs=3 / 250)


def test_the_cbasp_study_on_a_generated_file(tmp_path):
    generator = np.random.default_rng(1)
    columns = ["AGE", "HAMA", "HAMA_SOMATI", "HAMD17", "HAMD24"]
    trial = pd.DataFrame(generator.normal(25, 5, (660, 5)).round(), columns=columns)
    for name in ("GENDER", "Mstatus2", "TreatPD"):
        trial[name] = generator.integers(1, 3, 660)
    trial["A2"] = np.tile([-1, 0, 1], 220)
    trial["FinalHAMD"] = trial.HAMD24 / 2 - 5 * (trial.A2 == 0) + generator.normal(0, 2, 660)
    for name in ("data/private", "config/studies"):
        (tmp_path / name).mkdir(parents=True)
    trial.to_csv(tmp_path / "data/private/cbasp.csv", index=False)
    study = tmp_path / "config/studies/cbasp.yaml"
    shutil.copy(ROOT / "config/studies/cbasp.yaml", study)
    study.write_text(study.read_text().replace("replicates: 2000", "replicates: 20"))

    folder = build(study)
    assert "p = 30" in (folder / "table.md").read_text()
    assert "220 rows in another arm" in (folder / "report.html").read_text()
    assert list(stored(folder, "resample")) == ["patient"]  # no noise
    assert estimates(folder).truth[0] == pytest.approx(-5, abs=4 * 2 * np.sqrt(2 / 220))


def test_an_estimators_warnings_are_counted_outside_the_repeatable_outputs(tmp_path):
    (tmp_path / "own.py").write_text(
        "import warnings\ndef mine(y, arm, *rest):\n"
        "    if arm[0]:\n        warnings.warn('did not converge')\n    return arm[0], 1, 5\n"
    )
    folder = build(
        write_study(tmp_path, estimators=["ancova", {"file": "own.py", "function": "mine"}])
    )
    mine = pd.read_parquet(folder / "estimates.parquet").query("estimator == 'mine'")
    usage = json.loads((folder / "manifest.json").read_text())["usage"]
    assert 0 < usage["mine"]["warnings"] == mine["estimate"].sum() < 30
    assert set(mine["df"]) == {5}
    assert usage["ancova"]["milliseconds"] > 0
    assert "did not converge" in (folder / "report.html").read_text(encoding="utf-8")
    assert not any(b"converge" in text for text in repeatable(folder).values())
