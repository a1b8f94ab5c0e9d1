"""A study and its results as format 1 wrote them. Never regenerate these files."""

import pytest
from studies import ROOT

from semitrial.cli import main
from semitrial.engine.rebuild import StoredScenario
from semitrial.store.audit import problems
from semitrial.store.manifest import read_manifest
from semitrial.study.loading import load_study

KEPT = ROOT / "tests/data/format1"
FOLDER = KEPT / "results/small"
# Only what a replay needs. It has an oracle, and a function of its own called `ancova`.
SYNTHETIC = ROOT / "tests/data/format1_synthetic/results/m1"


def test_the_study_opens_with_the_same_scenario_names():
    names = [scenario.name for scenario in load_study(KEPT / "small.yaml").scenarios]
    assert names == [scenario["name"] for scenario in read_manifest(FOLDER)["scenarios"]]


def test_the_results_verify():
    manifest = read_manifest(FOLDER)
    left_out = [name for name in manifest["outputs"] if name.endswith((".png", ".pdf", ".html"))]
    assert list(problems(FOLDER, manifest)) == [f"missing: {FOLDER / name}" for name in left_out]


@pytest.mark.parametrize("folder", [FOLDER, SYNTHETIC], ids=["fitted", "synthetic"])
def test_the_seeds_still_give_the_same_trials_and_estimates(folder, capsys):
    manifest = read_manifest(folder)
    stored = StoredScenario(folder, manifest, manifest["scenarios"][0])
    for index in range(manifest["study"]["replicates"]):
        recomputed = stored.recomputed(index, stored.from_seeds(index))
        published = stored.published(index)
        assert len(published) == 3
        assert all(result.agrees(recomputed[name]) for name, result in published.items())
    assert main(["replay", str(folder), "--replicate", "2"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + manifest["scenarios"][0]["n"]
