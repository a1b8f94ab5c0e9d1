"""verify, replay and prune, on a finished study."""

import json
import shlex
import shutil

import pandas as pd
import pytest
from studies import TRIAL, build, write_study

from semitrial.analysis import estimation
from semitrial.cli import main
from semitrial.engine import rebuild
from semitrial.engine.stages import job
from semitrial.estimators.methods import FOR_ONE_TRIAL, Choice
from semitrial.store.files import json_checksum


@pytest.fixture
def command(capsys):
    def call(*words):
        status = main([*map(str, words)])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def folder(project):
    return project / "results/small"


def flip_a_bit(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 1
    path.write_bytes(data)


def test_a_moved_results_folder_verifies_and_recomputes(project, tmp_path, command):
    archive = shutil.move(project / "results", tmp_path / "archive")
    shutil.rmtree(project)
    status, out, _ = command("verify", archive / "small", "--recompute", 30)
    assert status == 0
    assert "30 replicates rebuilt" in out
    assert "Not checked: the trial file" in out


def test_verify_names_each_changed_or_missing_file(project, folder, command):
    files = [*project.glob("results/stages/*/*/*.parquet"), project / "trial.csv"]
    files += [path for path in folder.rglob("[!.]*.*") if path.name != "manifest.json"]
    assert len(files) == 23
    for path in files:
        original = path.read_bytes()
        for position in (len(original) // 5, -20):
            flip_a_bit(path, position)
            status, out, _ = command("verify", folder)
            assert (status, out.count("changed:")) == (1, 1)
            assert f"changed: {path}" in out
            path.write_bytes(original)
    files[0].unlink()
    status, out, _ = command("verify", folder)
    assert status == 1
    assert f"missing: {files[0]}" in out


def test_verify_names_a_stray_figure_and_a_damaged_spec(project, folder, command):
    (folder / "figures/old.png").touch()
    (spec := next(project.glob("results/stages/fit/*/spec.json"))).write_text("{}")
    status, out, _ = command("verify", folder)
    assert status == 1
    assert f"not in the manifest: {folder / 'figures/old.png'}" in out
    assert f"{spec} is missing or damaged" in out


def test_recompute_finds_replicates_in_any_group_of_a_batch(tmp_path, command, monkeypatch):
    monkeypatch.setattr(job, "_GROUP_PATIENTS", 500)
    assert command("verify", build(write_study(tmp_path)), "--recompute", 30)[0] == 0


def test_verify_notices_one_batch_copied_over_another(project, folder, command):
    first, second = sorted(project.glob("results/stages/estimate/*/*.parquet"))
    shutil.copy(first, second)
    assert f"changed: {second}" in command("verify", folder)[1]


def test_verify_notices_an_edited_manifest_and_a_broken_chain(folder, command):
    path = folder / "manifest.json"
    manifest = json.loads(path.read_bytes())
    manifest["stages"][2]["spec"]["settings"]["seed"] += 1
    path.write_text(json.dumps(manifest))
    status, out, _ = command("verify", folder)
    assert status == 1
    assert "manifest.json was changed" in out

    del manifest["checksum"]
    path.write_text(json.dumps(manifest | {"checksum": json_checksum(manifest)}))
    status, out, _ = command("verify", folder)
    assert status == 1
    assert "broken chain: the settings of resample" in out


@pytest.mark.parametrize("new_environment", [False, True])
@pytest.mark.parametrize("new_result", [False, True])
def test_recompute_tells_environment_from_result(
    folder, command, monkeypatch, new_environment, new_result
):
    if new_environment:
        other = rebuild.environment() | {"blas": "another"}
        monkeypatch.setattr(rebuild, "environment", lambda: other)
    if new_result:
        original = estimation.estimate_batch

        def nudged(trials, methods):
            results = original(trials, methods)
            results["ols"].means[:] *= 1 + 1e-8
            return results

        monkeypatch.setattr(estimation, "estimate_batch", nudged)
    status, out, _ = command("verify", folder, "--recompute", 2)
    assert status == new_result
    assert ("Environment changed: blas was" in out) == new_environment
    assert ("differs: n80_block6, replicate 29: ols" in out) == new_result
    assert ("does not explain" in out) == (new_result and not new_environment)


def test_the_manifest_is_relative_and_keeps_each_jobs_history(project, folder):
    def jobs():
        manifest = json.loads((folder / "manifest.json").read_bytes())
        stages = manifest["stages"]
        return manifest, {k: v["job"] for stage in stages for k, v in stage["files"].items()}

    _, before = jobs()
    build(write_study(project, level=0.9, trial=TRIAL | {"file": str(project / "trial.csv")}))
    manifest, after = jobs()
    assert {name.split("/")[1] for name in after.keys() - before.keys()} == {"aggregate"}
    assert all(after[name] == before[name] for name in after.keys() & before.keys())
    assert str(project) not in json.dumps(manifest)
    assert manifest["trial_file"]["path"] == "../../trial.csv"
    assert manifest["study"]["randomization"][0]["block_size"] == [6]
    assert {"python", "blas", "git_commit", "source_digest"} <= manifest["environments"][0].keys()


@pytest.mark.parametrize(
    "population",
    [
        {"terms": ["linear", "indicators", "squares"], "p": [2, 7]},
        {"trial": None, "synthetic": {"model": "model2"}, "p": [2, 7], "n": 200},
    ],
    ids=["fitted", "synthetic"],
)
def test_analysing_a_replayed_trial_gives_the_stored_estimates(tmp_path, command, population):
    kinds = (None, "binary" if "synthetic" in population else None)
    methods = [m for m in FOR_ONE_TRIAL if Choice.of(m).method.outcome in kinds]
    folder = build(write_study(tmp_path, estimators=methods, **population))
    stored = pd.read_parquet(folder / "estimates.parquet").query("p == 7 and replicate == 23")
    status, out, err = command(
        "replay", folder, "--replicate", 23, "--scenario", stored.scenario.iloc[0]
    )
    assert status == 0
    (tmp_path / "replayed.csv").write_text(out, encoding="utf-8")
    options = shlex.split(err.split("semitrial analyze FILE")[1])
    analysis = command("analyze", tmp_path / "replayed.csv", *options, "--format", "json")
    results = pd.DataFrame(json.loads(analysis[1])["estimates"])
    results = results.set_index("method").loc[methods]
    for column in ("estimate", "se"):
        assert list(results[column]) == pytest.approx(list(stored[column]), rel=1e-10, nan_ok=True)


def test_a_failed_replicate_can_be_replayed(tmp_path, command):
    folder = build(write_study(tmp_path, n=16))
    failed = pd.read_parquet(folder / "estimates.parquet").dropna(subset="failure").iloc[0]
    status, out, err = command("replay", folder, "--replicate", failed.replicate)
    assert (status, len(out.splitlines())) == (0, 17)
    assert f"{failed.estimator}: failed: {failed.failure}" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--replicate", 30], "they run from 0 to 29"),
        (["--replicate", 0, "--scenario", "n80_blok6"], "Did you mean 'n80_block6'?"),
    ],
)
def test_replay_refuses_what_the_study_lacks(folder, command, options, message):
    status, out, err = command("replay", folder, *options)
    assert (status, out) == (2, "")
    assert message in err


def test_prune_removes_only_what_no_study_uses(project, folder, command):
    results = project / "results"
    other = build(write_study(project, "other", randomization="simple"))
    build(write_study(project, replicates=40))
    before = set(results.rglob("*.parquet"))
    assert "--delete would remove" in command("prune", results)[1]
    assert set(results.rglob("*.parquet")) == before

    assert command("prune", results, "--delete")[0] == 0
    removed = {(path.parts[-3], path.stem) for path in before if not path.exists()}
    # The other study still uses the partial batch of patients.
    assert removed == {("randomize", "20-30"), ("estimate", "20-30"), ("aggregate", "performance")}
    assert command("verify", folder)[0] == command("verify", other)[0] == 0
    assert "Every stored stage is in use" in command("prune", results)[1]


def test_prune_removes_nothing_beside_a_damaged_manifest(project, folder, command):
    (folder / "manifest.json").write_text("{")
    before = set(project.rglob("*"))
    assert command("prune", project / "results", "--delete")[0] == 2
    assert set(project.rglob("*")) == before
