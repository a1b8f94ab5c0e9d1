"""A study and its results as format 1 wrote them. Never regenerate these files."""

from studies import ROOT

from semitrial.stages.rebuild import StoredScenario
from semitrial.store.manifest import read_manifest
from semitrial.store.verify import problems
from semitrial.study.loading import load_study

KEPT = ROOT / "tests/data/format1"
FOLDER = KEPT / "results/small"


def test_the_study_opens_with_the_same_scenario_names():
    names = [scenario.name for scenario in load_study(KEPT / "small.yaml").scenarios]
    assert names == [scenario["name"] for scenario in read_manifest(FOLDER)["scenarios"]]


def test_the_results_verify():
    manifest = read_manifest(FOLDER)
    left_out = [name for name in manifest["outputs"] if name.endswith((".png", ".pdf", ".html"))]
    assert list(problems(FOLDER, manifest)) == [f"missing: {FOLDER / name}" for name in left_out]


def test_the_seeds_still_give_the_same_trials_and_estimates():
    manifest = read_manifest(FOLDER)
    stored = StoredScenario(FOLDER, manifest, manifest["scenarios"][0])
    for index in range(6):
        recomputed = stored.recomputed(index, stored.from_seeds(index))
        published = stored.published(index)
        assert len(published) == 3
        assert all(result.agrees(recomputed[name]) for name, result in published.items())
