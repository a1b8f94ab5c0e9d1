"""An archive's own study and code give its numbers again."""

import json
import shutil
import zipfile

import pytest
from archives import command, edited, members_of, resealed, write_zip
from studies import ROOT, TRIAL, build, write_study

from semitrial.engine.archive.compare import Agreement, compare_table
from semitrial.engine.archive.recompute import Recomputed
from semitrial.engine.archive.study import Layout, placed_study, study_text
from semitrial.engine.graph import StageGraph
from semitrial.randomization.schemes import SCHEMES
from semitrial.store.manifest import read_manifest, stored_files
from semitrial.study.loading import load_study

MEANS = """
import pathlib

pathlib.Path({marker!r}).touch()

def means(outcome, treatment, strata, covariates, se):
    return outcome[treatment == 1].mean() - outcome[treatment == 0].mean(), float(se)

def draw(rng, n):
    return {{"outcomes": rng.normal(size=(n, 2))}}

def outcomes(rng, covariates, slope):
    return slope * covariates[["age"]].to_numpy() + rng.normal(size=(len(covariates), 2))
"""


def test_a_synthetic_study_goes_whole_and_its_code_runs_only_on_request(tmp_path, capsys):
    (tmp_path / "means.py").write_text(MEANS.format(marker=str(marker := tmp_path / "ran")))
    own = {"file": "means.py", "function": "means", "args": {"se": 2}}
    world = {"file": "means.py", "function": "draw", "truth": 0}
    keys = {"trial": None, "synthetic": world, "estimators": ["unadjusted", own]}
    folder = build(write_study(tmp_path, replicates=4, **keys))
    marker.unlink()

    command(capsys, "export", folder, path := tmp_path / "a.zip")
    members, manifest = members_of(path), read_manifest(folder)
    for name in (*stored_files(manifest), *(f"small/{k}" for k in manifest["outputs"])):
        assert members[f"published/{name}"] == (folder.parent / name).read_bytes()
    status, said = command(capsys, "verify", path)
    assert (status, "Nothing is withheld" in said, marker.exists()) == (0, True, False)
    zipfile.ZipFile(path).extractall(tmp_path / "unpacked")
    assert command(capsys, "verify", tmp_path / "unpacked/published/small")[0] == 0

    status, said = command(capsys, "verify", path, "--recompute")
    assert (status, marker.exists()) == (0, True), said
    assert "Environment: the same.\nOK: 6 stage files rebuilt" in said


def test_code_that_did_not_give_the_results_is_found_out(tmp_path, capsys, without_snakemake):
    (tmp_path / "means.py").write_text(MEANS.format(marker=str(tmp_path / "ran")))
    own = {"file": "means.py", "function": "means", "args": {"se": 2}}
    shutil.copy(tmp_path / "means.py", tmp_path / "world.py")
    model = {"file": "world.py", "function": "outcomes", "args": {"slope": [0, 1]}, "truth": 0}
    keys = {"outcome_model": model, "estimators": [own], "n": 40}
    folder = build(write_study(tmp_path, replicates=6, batch_size=3, **keys))
    command(capsys, "export", folder, path := tmp_path / "a.zip")
    members, name = members_of(path), "studies/code/means.py"
    write_zip(path, resealed(members | {name: members[name].replace(b"(se)", b"(se) * 1.001")}))

    # Without the estimates, two replicates are rounded up to the batch that has a checksum.
    status, said = command(
        capsys, "verify", path, "--recompute", 2, "--trial", tmp_path / "trial.csv"
    )
    assert status == 1
    assert "Not identical: 2 of 11 rebuilt stage files, in estimate." in said
    assert "the replicates after the first 3" in said
    assert "The environment does not explain this" in said


@pytest.mark.parametrize(("format", "name"), [(1, "small"), (2, "three_arms")])
def test_released_results_export_and_recompute(format, name, tmp_path, capsys, without_snakemake):
    kept = shutil.copytree(ROOT / f"tests/data/format{format}", tmp_path / "kept")
    folder = kept / "results" / name

    def without_figures(manifest):
        """They were left out of the repository, for their size."""
        manifest["outputs"] = {
            k: v for k, v in manifest["outputs"].items() if (folder / k).exists()
        }

    manifest = folder / "manifest.json"
    manifest.write_bytes(edited(manifest.read_bytes(), without_figures))
    command(capsys, "export", folder, path := tmp_path / "a.zip", "--with-estimates")
    assert json.loads(members_of(path)[f"published/{name}/manifest.json"])["format"] == format
    status, said = command(capsys, "verify", path, "--recompute", "--trial", kept / "trial.csv")
    assert status == 0, said
    assert "Environment changed: " in said
    assert "OK: the published numbers agree" in said


@pytest.mark.parametrize(
    "keys",
    [
        {"n": [40, 80], "p": 2, "effect": [1], "randomization": [*SCHEMES]},
        {"n": "auto", "effect": 3, "dropout": 0.1, "reestimate": 0.5, "primary": "ancova"},
        {"trial": TRIAL | {"where": {"smoker": ["No", ""]}, "categorical": []}, "level": 0.9},
        {"randomization": {"allocation": {"arms": {"Placebo": 1, "Drug": 2}}}, "pool_strata": 5},
        {
            "estimators": [
                {"method": "ancova", "name": "plain", "covariates": []},
                {
                    "file": "a/f.py",
                    "function": "f",
                    "name": "a",
                    "args": {"k": ["1e5", 1e-5, None]},
                },
                {"file": "b/f.py", "function": "f", "name": "b", "args": {"k": "true"}},
            ]
        },
    ],
)
def test_the_written_study_has_the_same_stages(keys, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "f.py").write_text(f"def f(y, t, s, x, k): return {name!r}")
    path = write_study(tmp_path, **keys)
    path.write_text(path.read_text().replace("1e5", "'1e5'"))
    then = StageGraph(load_study(path), tmp_path / "results")
    specs = [{"spec": {"settings": stage.settings}} for stage in then.stages.values()]
    source = {"path": "trial.csv", "sha256": ""}
    manifest = {
        "study": then.report.settings["resolved"],
        "stages": specs[:-1],
        "trial_file": source,
    }

    study, files = placed_study(manifest, Layout())
    files["data/trial.csv"] = (tmp_path / "trial.csv").read_bytes()
    files["small.yaml"] = study_text(study, then.file.grid, 3).encode()
    for name, content in files.items():
        (tmp_path / "studies" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "studies" / name).write_bytes(content)
    now = StageGraph(load_study(tmp_path / "studies/small.yaml"), tmp_path / "results")
    assert (now.files, now.file.grid) == (then.files, then.file.grid)


@pytest.mark.parametrize(
    ("row", "differs"),
    [
        ("a,bias,1.0000001e-3,0.01", False),
        ("a,bias,1.005e-3,0.01", True),
        ("a,bias,,0.01", True),
        ("b,bias,1e-3,0.01", True),
    ],
)
def test_only_the_last_digits_may_differ(row, differs, tmp_path):
    header = "estimator,measure,value,mcse\n"
    (tmp_path / "then.csv").write_text(f"{header}a,bias,1e-3,0.01\n")
    (tmp_path / "now.csv").write_text(f"{header}a,new,5,1\n{row}\n")
    compare_table(tmp_path / "then.csv", tmp_path / "now.csv", agreement := Agreement())
    assert bool(agreement.differences) == differs


@pytest.mark.parametrize(
    ("environment", "numbers", "passes"),
    [
        ({"blas"}, {"table.csv": Agreement(9)}, True),
        ({"blas"}, {"table.csv": Agreement(9, ["bias"])}, False),
        ({"blas"}, {}, False),
        (set(), {"table.csv": Agreement(9)}, False),
    ],
)
def test_other_checksums_need_another_environment_and_equal_numbers(environment, numbers, passes):
    assert Recomputed(None, environment, {"stages/fit/a/b": False}, numbers).passes == passes
