"""Studies and their results as format 2 wrote them. Never regenerate these files."""

import shutil

import numpy as np
import pandas as pd
import pytest
from studies import ROOT, build

from semitrial.cli import main
from semitrial.engine.rebuild import StoredScenario
from semitrial.store.audit import problems
from semitrial.store.manifest import read_manifest, stored_files

KEPT = ROOT / "tests/data/format2"
STUDIES = sorted(path.stem for path in KEPT.glob("*.yaml"))


def stage_table(folder, stage):
    (name,) = (name for name in stored_files(read_manifest(folder)) if f"/{stage}/" in name)
    return pd.read_parquet(folder.parent / name)


def test_a_whole_results_folder_verifies_and_recomputes():
    assert main(["verify", str(KEPT / "results/observed"), "--recompute", "6"]) == 0


@pytest.mark.parametrize("name", STUDIES)
def test_the_results_verify_and_replay(name, capsys):
    folder = KEPT / "results" / name
    manifest = read_manifest(folder)
    left_out = [k for k in manifest["outputs"] if k.endswith((".png", ".pdf", ".html"))]
    assert set(problems(folder, manifest)) <= {f"missing: {folder / k}" for k in left_out}

    stored = StoredScenario(folder, manifest, manifest["scenarios"][0])
    for index in range(manifest["study"]["replicates"]):
        recomputed = stored.recomputed(index, stored.from_seeds(index))
        published = stored.published(index)
        assert len(published) >= 2
        assert all(result.agrees(recomputed[key]) for key, result in published.items())
    assert main(["replay", str(folder), "--replicate", "2"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + manifest["scenarios"][0]["n"]


@pytest.mark.parametrize("name", STUDIES)
def test_the_study_gives_the_same_draws_and_estimates(name, tmp_path):
    for file in ("trial.csv", f"{name}.yaml"):
        shutil.copy(KEPT / file, tmp_path)
    now, then = build(tmp_path / f"{name}.yaml"), KEPT / "results" / name

    for stage in ("resample", "randomize"):
        pd.testing.assert_frame_equal(
            stage_table(now, stage), stage_table(then, stage), check_exact=True
        )
    expected = stage_table(then, "fit")
    np.testing.assert_allclose(stage_table(now, "fit")[list(expected)], expected, atol=1e-9)
    found, expected = (pd.read_parquet(folder / "estimates.parquet") for folder in (now, then))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-10)
