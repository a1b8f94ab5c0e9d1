"""Whole runs through Snakemake."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from literal import literal_estimate
from studies import ROOT, SNAKEMAKE, TRIAL, execute, run, run_command, write_study


def test_estimates_follow_from_the_stored_draws(first_run):
    """Uses nothing of the package: only the files, and the literal estimators."""
    results = first_run[0] / "results"

    def stored(stage):
        return pd.concat(map(pd.read_parquet, sorted(results.glob(f"stages/{stage}/*/*.parquet"))))

    population, draws, assignments = stored("fit"), stored("resample"), stored("randomize")
    published = pd.read_parquet(results / "small/estimates.parquet")
    source = pd.read_csv(first_run[0] / "trial.csv")
    covariates = np.column_stack([source.age, source.baseline, source.smoker == "Yes"])
    residuals = [population.residual[population.treated == arm].to_numpy() for arm in (0, 1)]
    assert len(published) == 30 * 3
    for row in published.itertuples():
        own = slice(80 * row.replicate, 80 * (row.replicate + 1))
        patient, treated = draws.patient.to_numpy()[own], assignments.treated.to_numpy()[own]
        y0, y1 = (
            population[f"mean{arm}"].to_numpy()[patient]
            + residuals[arm][draws[f"residual{arm}"].to_numpy()[own]]
            for arm in (0, 1)
        )
        trial = np.where(treated, y1, y0), treated, source.site.to_numpy()[patient]
        expected = literal_estimate(*trial, covariates[patient], row.estimator)
        assert (row.estimate, row.se) == pytest.approx(expected, rel=1e-8)
    truth = (population.mean1 - population.mean0).mean()
    assert published.truth.to_numpy() == pytest.approx(truth, rel=1e-12)

    table = pd.read_csv(results / "small/table.csv", index_col="estimator")
    for name, own in published.groupby("estimator"):
        covered = (own.estimate - truth).abs() <= 1.959964 * own.se
        measures = [own.estimate.mean() - truth, own.estimate.std(), np.sqrt((own.se**2).mean())]
        expected = 100 * np.array([*measures, covered.mean()])
        assert table.loc[name, ["bias", "sd", "se", "cp"]].to_list() == pytest.approx(expected)


def test_the_paper_target_at_a_reduced_size(tmp_path):
    done = execute(
        [*SNAKEMAKE, "paper", "--cores", "2", "--config", "replicates=10", "results=out"], tmp_path
    )
    assert "table1: n = 600, p = 30, block6, 10 replicates" in done.stdout
    for figure in ("figure1/figures/bias", "figure2/figures/panels", "figure3/figures/panels"):
        assert (tmp_path / f"out/{figure}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"out/{figure}.png").read_bytes().startswith(b"\x89PNG")
    measures = pd.read_csv(tmp_path / "out/figure3/performance.csv").query("measure == 'sd'")
    assert measures.groupby("p").value.count().to_dict() == dict.fromkeys(
        [2, 5, 10, 20, 30, 40, 50, 60, 70], 8
    )
    # Figures 2 and 3 have nine values of p each, and draw their patients once for all of them.
    assert done.jobs["resample"] == 5


def test_snakemakes_own_report(project):
    run(project, "--report", "snakemake.html")
    page = (project / "snakemake.html").read_text()
    assert "distributions.png" in page
    assert "table.csv" in page


def test_awkward_paths_reach_the_jobs_as_text(tmp_path):
    folder = tmp_path / "a b; touch oops $(touch oops)"
    shutil.copy(write_study(folder).with_name("trial.csv"), folder / "it's {mine}.csv")
    study = write_study(folder, "my study, 'v2'", trial=TRIAL | {"file": "it's {mine}.csv"})
    execute(run_command(study, "--results", "out $(touch oops) é"), tmp_path)
    manifest = tmp_path / "out $(touch oops) é" / "my study, 'v2'" / "manifest.json"
    assert json.loads(manifest.read_bytes())["name"] == "my study, 'v2'"
    assert not list(tmp_path.rglob("oops"))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("study=small.yaml", "line 15, trial.continuous: trial.csv has no column 'agee'."),
        ("studdy=small.yaml", "--config has no key 'studdy'. Did you mean 'study'?"),
        ("study=small.yaml,other/small.yaml", "would share a results folder"),
    ],
)
def test_bad_input_is_one_message_before_any_job(tmp_path, config, message):
    continuous = ["age"] if "other" in config else ["agee"]
    write_study(tmp_path, trial=TRIAL | {"continuous": continuous})
    write_study(tmp_path / "other")
    done = execute([*SNAKEMAKE, "--cores", "1", "--config", config], tmp_path, status=2)
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "results/stages").exists()


def test_a_dry_run_writes_nothing(tmp_path):
    write_study(tmp_path)
    done = run(tmp_path, "--dry-run", "--config", "replicates=45")
    assert "estimate: replicates 40-45" in done.stdout + done.stderr
    assert not (tmp_path / "results").exists()


def test_plan_runs_its_study_and_prints_the_verdict_the_sizes_and_the_paths(tmp_path):
    options = "--outcome score --treatment arm --treated Drug --continuous baseline --effect 3"
    words = [ROOT / "tests/data/inputs/clean.csv", *options.split(), "--replicates", "200"]
    done = execute([sys.executable, "-m", "semitrial", "plan", *words, "--cores", "1"], tmp_path)
    verdict = done.stdout.partition("# Verdict on plan")[2]
    assert "For 80% power" in verdict
    assert verdict.index("For 80% power") < verdict.index("| ancova ") < verdict.index("Report:")
    assert len((done.stdout + done.stderr).splitlines()) < 50
    assert (tmp_path / "results/plan/sample_size.csv").exists()
