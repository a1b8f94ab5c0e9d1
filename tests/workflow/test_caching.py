"""What runs after each kind of change."""

import os
import shutil

import pandas as pd
import pytest
from studies import ROOT, repeatable, run, write_study

REPORT = {"report": 1}
FROM_AGGREGATE = REPORT | {"aggregate": 1}
FROM_ESTIMATE = FROM_AGGREGATE | {"estimate": 2}
FROM_RANDOMIZE = FROM_ESTIMATE | {"randomize": 2}
FROM_RESAMPLE = FROM_RANDOMIZE | {"resample": 2}
EVERYTHING = FROM_RESAMPLE | {"fit": 1, "prepare": 1}


def estimates(project):
    return pd.read_parquet(project / "results/small/estimates.parquet")


def test_the_first_run_does_everything_and_the_second_nothing(first_run, project):
    again = run(project)
    assert first_run[1].jobs == EVERYTHING
    assert again.jobs == {}
    assert again.stdout == first_run[1].stdout
    assert (project / "results/small/table.md").read_text() in again.stdout
    assert "results/small/table.md" in again.stdout


def test_touches_comments_and_lost_snakemake_metadata_run_nothing(project):
    os.utime(project / "trial.csv")
    with (project / "small.yaml").open("a") as study:
        study.write("# a comment\n")
    shutil.rmtree(project / ".snakemake")
    assert run(project).jobs == {}


def test_a_touched_stage_file_runs_no_simulation(project):
    os.utime(next(project.glob("results/stages/prepare/*/trial.parquet")))
    assert run(project).jobs.keys() <= {"report"}


@pytest.mark.parametrize(
    ("change", "jobs"),
    [
        ({"level": 0.9}, FROM_AGGREGATE),
        ({"estimators": ["ols", "loo_ridge"]}, FROM_ESTIMATE),
        ({"terms": ["linear", "squares"]}, FROM_ESTIMATE),
    ],
    ids=["level", "estimators", "terms"],
)
def test_a_setting_runs_its_stage_onward(project, change, jobs):
    write_study(project, **change)
    assert run(project).jobs == jobs


def test_a_new_randomization_and_the_way_back(project):
    before = repeatable(project / "results/small")
    write_study(project, randomization={"scheme": "minimization"})
    assert run(project).jobs == FROM_RANDOMIZE
    assert "minimization" in (project / "results/small/table.md").read_text()

    write_study(project)
    shutil.rmtree(project / ".snakemake")
    assert run(project).jobs == REPORT
    assert repeatable(project / "results/small") == before


def test_edited_estimator_source_runs_estimate_onward(project, tmp_path):
    copy = tmp_path / "checkout"
    for name in ("src", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, copy)
    with (copy / "src/semitrial/estimators/by_stratum/ustat.py").open("a") as source:
        source.write("EDITED = True\n")
    assert run(project, PYTHONPATH=str(copy / "src")).jobs == FROM_ESTIMATE


def test_more_replicates_run_only_the_new_batches(project):
    before = estimates(project)
    write_study(project, replicates=50)
    done = run(project)
    assert done.jobs == FROM_RESAMPLE
    assert "replicates 0-20" not in done.stderr
    assert "estimate: replicates 20-40" in done.stderr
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
    assert run(project).jobs == EVERYTHING
    assert not estimates(project).equals(before)


def test_a_longer_grid_runs_only_its_new_scenario(project):
    write_study(project, n=[80, 100])
    assert run(project).jobs == FROM_RESAMPLE
    assert set(estimates(project)["scenario"]) == {"n80_block6", "n100_block6"}


def test_editing_a_users_estimator_or_its_import_runs_estimate_onward(project):
    write_study(project, estimators=[{"file": "own.py", "function": "fixed"}])
    (modules := project / "modules").mkdir()
    for own, imported in ((1, 10), (2, 10), (2, 200)):
        (modules / "helper.py").write_text(f"K = {imported}")
        source = f"import os; import helper\ndef fixed(*trial):\n    return {own} + helper.K, 1\n"
        (project / "own.py").write_text(source)
        assert run(project, PYTHONPATH=str(modules)).jobs == FROM_ESTIMATE
        assert set(estimates(project)["estimate"]) == {own + imported}
