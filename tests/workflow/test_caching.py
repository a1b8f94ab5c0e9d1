"""What runs after each kind of change.

Snakemake runs the jobs whose files are missing. So most of these tests only ask which those are.
"""

import os
import shutil
from collections import Counter

import pandas as pd
import pytest
from studies import ROOT, SMALL, build, repeatable, run, write_study

from semitrial.engine.graph import StageGraph
from semitrial.store.manifest import is_current
from semitrial.study.loading import load_study

REPORT = {"report": 1}
FROM_AGGREGATE = REPORT | {"aggregate": 1}
FROM_ESTIMATE = FROM_AGGREGATE | {"estimate": 2}
FROM_RANDOMIZE = FROM_ESTIMATE | {"randomize": 2}
FROM_RESAMPLE = FROM_RANDOMIZE | {"resample": 2}
EVERYTHING = FROM_RESAMPLE | {"fit": 1, "prepare": 1}


def estimates(project):
    return pd.read_parquet(project / "results/small/estimates.parquet")


def jobs_due(project):
    graph = StageGraph(load_study(project / "small.yaml"), results := project / "results")
    missing = Counter(name.split("/")[1] for name in graph.files if not (results / name).exists())
    return dict(missing) | ({} if is_current(graph.folder, graph.report.digest) else REPORT)


@pytest.fixture
def package(tmp_path):
    """A copy of the package's source, to edit. A run uses it if its parent is the PYTHONPATH."""
    for name in ("src", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / "checkout" / name)
    shutil.copy(ROOT / "Snakefile", tmp_path / "checkout")
    return tmp_path / "checkout/src/semitrial"


def test_the_first_run_does_everything_and_touches_or_comments_nothing(first_run, project):
    os.utime(project / "trial.csv")
    os.utime(next(project.glob("results/stages/prepare/*/trial.parquet")))
    with (project / "small.yaml").open("a") as study:
        study.write("# a comment\n")
    shutil.rmtree(project / ".snakemake")
    assert jobs_due(project) == {}
    again = run(project)
    assert first_run[1].jobs == EVERYTHING
    assert again.jobs == {}
    assert again.stdout == first_run[1].stdout
    assert (project / "results/small/table.md").read_text() in again.stdout
    assert "results/small/table.md" in again.stdout


@pytest.mark.parametrize(
    ("change", "jobs"),
    [
        ({"aim": "Another aim."}, REPORT),
        ({"level": 0.9}, FROM_AGGREGATE),
        ({"estimators": ["ols", "loo_ridge"]}, FROM_ESTIMATE),
        ({"terms": ["linear", "squares"]}, FROM_ESTIMATE),
        ({"seed": 12}, FROM_RESAMPLE),
    ],
    ids=["aim", "level", "estimators", "terms", "seed"],
)
def test_a_setting_runs_its_stage_onward(project, change, jobs):
    write_study(project, **change)
    assert jobs_due(project) == jobs


def test_a_new_randomization_and_the_way_back(project):
    before = repeatable(project / "results/small")
    write_study(project, randomization={"scheme": "minimization"})
    assert jobs_due(project) == run(project).jobs == FROM_RANDOMIZE
    assert "minimization" in (project / "results/small/table.md").read_text()

    write_study(project)
    shutil.rmtree(project / ".snakemake")
    assert run(project).jobs == REPORT
    assert repeatable(project / "results/small") == before


def test_a_reworded_template_runs_the_report_and_nothing_else(project, package):
    templates = [*package.glob("words/*.toml"), *package.glob("outcomes/*/words.toml")]
    assert templates
    for path in templates:
        with path.open("a") as file:
            file.write("\n# Reworded.\n")
    assert run(project, PYTHONPATH=str(package.parent)).jobs == REPORT


def test_edited_estimator_source_runs_estimate_onward(project, package):
    with (package / "estimators/by_stratum/ustat.py").open("a") as source:
        source.write("EDITED = True\n")
    assert run(project, PYTHONPATH=str(package.parent)).jobs == FROM_ESTIMATE


def test_more_replicates_run_only_the_new_batches(project):
    before = estimates(project)
    study = write_study(project, replicates=50)
    assert jobs_due(project) == FROM_RESAMPLE  # replicates 20 to 40, and 40 to 50
    build(study)
    after = estimates(project).query("replicate < 30").reset_index(drop=True)
    # The partial batch was computed again, among other replicates.
    pd.testing.assert_frame_equal(after, before, rtol=1e-10, atol=0)
    kept = before.replicate < 20
    pd.testing.assert_frame_equal(after[kept], before[kept], check_exact=True)


def test_one_changed_cell_runs_everything(project):
    before = estimates(project)
    trial = project / "trial.csv"
    dates = trial.stat().st_atime_ns, trial.stat().st_mtime_ns
    trial.write_bytes(trial.read_bytes().replace(b",14.8", b",14.9", 1))
    os.utime(trial, ns=dates)
    assert jobs_due(project) == EVERYTHING
    build(project / "small.yaml")
    assert not estimates(project).equals(before)


def test_a_longer_grid_runs_only_its_new_scenario(project):
    study = write_study(project, n=[80, 100])
    assert jobs_due(project) == FROM_RESAMPLE
    build(study)
    assert set(estimates(project)["scenario"]) == {"n80_block6", "n100_block6"}


def test_editing_a_users_estimator_runs_estimate_onward(project):
    study = write_study(project, estimators=[{"file": "own.py", "function": "fixed"}])
    (project / "own.py").write_text("def fixed(*trial):\n    return 0, 1\n")
    build(study)
    for value in (1, 2):
        (project / "own.py").write_text(f"def fixed(*trial):\n    return {value}, 1\n")
        assert jobs_due(project) == FROM_ESTIMATE
        build(study)
        assert set(estimates(project)["estimate"]) == {value}


def test_each_of_the_users_estimators_is_cached_by_itself(tmp_path):
    def stages(*estimators):
        study = write_study(tmp_path, estimators=[*estimators], effect=[0, 1])
        graph = StageGraph(load_study(study), tmp_path / "results")
        return {name.split("/")[2] for name in graph.files if "/estimate/" in name}

    (tmp_path / "own.py").write_text("def fixed(*trial, k=1):\n    return k, 1\n")
    own = {"file": "own.py", "function": "fixed"}
    built_in, both = stages("ancova"), stages("ancova", own)
    assert len(built_in) == 1, "the two effects share their estimates"
    assert built_in < both
    assert stages("ancova", "ols_gram", own) & both == both - built_in
    assert stages("ancova", own | {"label": "Mine"}) == both
    assert stages("ancova", own, own | {"name": "other"}) > both
    assert stages("ancova", own | {"args": {"k": 2}}) & both == built_in


def test_editing_what_a_users_estimator_imports_runs_estimate_onward(project):
    write_study(project, estimators=[*SMALL["estimators"], {"file": "own.py", "function": "fixed"}])
    (project / "own.py").write_text("import os, helper\ndef fixed(*trial): return helper.K, 1\n")
    (modules := project / "modules").mkdir()
    for value in (10, 200):
        (modules / "helper.py").write_text(f"K = {value}")
        assert run(project, PYTHONPATH=str(modules)).jobs == FROM_ESTIMATE
        assert set(estimates(project).query("estimator == 'fixed'")["estimate"]) == {value}
