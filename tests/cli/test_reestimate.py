"""A plan with re-estimation: its stage and outputs, and its rule applied to a running trial."""

import hashlib
import json
import math
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from studies import ROOT, TRIAL, build, write_study

from semitrial.cli import main
from semitrial.engine import rebuild
from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.spec.trial import make_spec
from semitrial.study.loading import load_study
from semitrial.trial.blinded import load_blinded
from semitrial.trial.clean import load_trial

OPT = {"file": "opt.csv", "outcome": "V5.PD.avg", "strata": ["Clinic"]}
OPT |= {"treatment": {"column": "Group", "treated": "T"}, "continuous": ["BL.PD.avg"]}
OPT |= {"categorical": ["Black"]}
PLAN = {"trial": OPT, "n": [70, 130], "effect": [0, -0.2], "replicates": 400, "batch_size": None}
PLAN |= {"estimators": ["crude", "ancova"], "reference": "crude", "primary": "ancova"}
PLAN |= {"outcome_model": {"terms": ["linear"]}, "dropout": 0.2, "reestimate": 0.7}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    shutil.copy(ROOT / "data/opt.csv", folder)
    build(write_study(folder, "plan", **PLAN))
    return folder


@pytest.fixture
def project(planned, tmp_path, monkeypatch):
    shutil.copytree(planned, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def rule(planned):
    manifest = json.loads((planned / "results/plan/manifest.json").read_text())
    return manifest["reestimation"]["procedures"][0]["rule"]


@pytest.fixture
def interim(rule):
    """The running trial's outcomes are noisier than the plan expects."""
    table = pd.read_csv(ROOT / "data/opt.csv").dropna(subset="V5.PD.avg")
    table = table.sample(rule["interim"], random_state=1)
    table["V5.PD.avg"] += np.random.default_rng(1).normal(0, 0.2, len(table))
    return table


def apply(table, capsys, *options, status=0):
    table.to_csv("interim.csv", index=False)
    assert main(["reestimate", "plan.yaml", "interim.csv", *map(str, options)]) == status
    return capsys.readouterr()[1 if status else 0]


def test_the_outputs_give_the_primary_analysis_its_procedure(planned, rule):
    folder = planned / "results/plan"
    sizes = pd.read_csv(folder / "sample_size.csv", index_col="estimator")
    row = sizes.loc["ancova"]
    assert (row.n_planned, row.n_max) == (rule["planned"], rule["cap"])
    assert rule["cap"] == 2 * math.ceil(0.75 * sizes.n_formula["crude"])
    assert row.power_reestimated == pytest.approx(0.8, abs=3 * math.sqrt(0.16 / 400))
    assert row.type_1_error_reestimated == pytest.approx(0.05, abs=3 * math.sqrt(0.0475 / 400))
    assert rule["interim"] < row.n_expected < row.n_expected_if_worthless < row.n_max
    assert np.isnan(sizes.power_reestimated["crude"])
    verdict, protocol = (folder / "verdict.md").read_text().split("\n## ", 1)
    assert f"a power of {row.power_reestimated:.1%}" in verdict
    assert f"once {rule['interim']} patients have an outcome" in protocol


def test_only_a_study_that_asks_has_the_stage_and_a_new_aim_does_not_repeat_it(project):
    def stages(**changes):
        graph = StageGraph(load_study(write_study(project, "plan", **PLAN | changes)), project)
        return {digest: stage.name for digest, stage in graph.stages.items()}

    planned, fixed, reworded = stages(), stages(reestimate=None), stages(aim="Another")
    assert "reestimate" not in fixed.values()
    assert sorted(planned[k] for k in planned.keys() - fixed.keys()) == ["reestimate", "report"]
    assert [planned[k] for k in planned.keys() - reworded.keys()] == ["report"]


def test_verify_covers_the_stage(project, capsys, monkeypatch):
    assert main(["verify", "results/plan", "--recompute", "2"]) == 0
    simulate = rebuild.simulate
    monkeypatch.setattr(
        rebuild, "simulate", lambda p, population, _: simulate(p, population, range(7, 8))
    )
    assert main(["verify", "results/plan", "--recompute", "2"]) == 1
    assert "the re-estimated trial" in capsys.readouterr().out
    next(project.glob("results/stages/reestimate/*/trials.parquet")).unlink()
    assert main(["verify", "results/plan"]) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"n": 80, "primary": None}, "is for a plan"),
        ({"trial": TRIAL | {"status": "dead", "event": "1"}, "effect": 0.7}, "number of events"),
        ({"outcome_model": {"kind": "observed"}}, "more patients than `observed` has"),
        ({"p": 5}, "cannot go with `p`"),
        ({"reestimate": 70}, "1"),
    ],
)
def test_a_study_that_cannot_be_reestimated_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"reestimate.*{cause}"):
        load_study(write_study(tmp_path, **PLAN | changes))


def test_the_command_follows_the_protocol_and_records_the_file(project, rule, interim, capsys):
    (project / "opt.csv").unlink()  # The source trial is not needed.
    text = apply(interim, capsys)
    fit = smf.ols("Q('V5.PD.avg') ~ Clinic + Q('BL.PD.avg') + Black", interim).fit()
    needed = 4 * (fit.scale - 0.01) * (1.959964 + 0.841621) ** 2 / 0.04 + 1.92073 + fit.df_model
    n = rule["multiple"] * math.ceil(needed / rule["multiple"])
    assert rule["planned"] < n < rule["cap"]
    assert f"final size is {n} analysed patients, or {2 * math.ceil(n / 1.6)} enrolled" in text
    assert f"gives {needed:.1f} patients" in text
    assert hashlib.sha256((project / "interim.csv").read_bytes()).hexdigest() in text
    assert "Warning" not in text
    assert "never overwritten" in apply(interim, capsys, status=2)
    assert (project / "reestimation.md").read_text() == text
    late = apply(interim, capsys, "--enrolled", 1000, "--record", "late.md")
    assert re.search("is 800 analysed patients, or 1,000 enrolled.*enrolment can stop", late)


def test_the_arm_changes_nothing(project, interim, capsys):
    tables = [
        interim,
        interim.drop(columns="Group"),
        interim.assign(Group=interim.Group.values[::-1]),
    ]
    tables += [interim.assign(Group=["", "?", *range(len(interim) - 2)])]
    texts = [apply(table, capsys, "--record", index) for index, table in enumerate(tables)]
    assert len({re.sub("The SHA-256.*", "", text) for text in texts}) == 1


def test_a_long_file_and_a_subject_file_are_read_without_their_arms(tmp_path):
    y = np.random.default_rng(1).normal(size=80)
    subjects = pd.DataFrame({"id": range(40), "arm": [0, 1] * 20, "age": np.arange(40) % 7})
    visits = pd.DataFrame({"id": np.arange(80) // 2, "week": [2, 4] * 40, "y": y})[:-5]
    roles = {"outcome": "y", "treatment": {"column": "arm", "treated": "1"}, "continuous": ["age"]}
    roles |= {"id": "id", "visit": "week", "at": "4", "where": {"arm": ["0", "1"]}}
    spec = make_spec({"file": str(tmp_path / "y.csv"), "join": str(tmp_path / "s.csv"), **roles})
    visits.to_csv(spec.file, index=False)
    subjects.to_csv(spec.join, index=False)
    unblinded = load_trial(tmp_path / "y.csv", spec)
    subjects.drop(columns="arm").to_csv(spec.join, index=False)
    blinded = load_blinded(spec, keep_missing=True)
    assert not blinded.arm.any()
    np.testing.assert_array_equal(blinded.outcome["visits"], unblinded.outcome["visits"])
    np.testing.assert_array_equal(blinded.variables.values, unblinded.variables.values)


def test_bad_input_gets_one_message_and_no_record(project, interim, capsys):
    def refusal(table=interim, *options):
        [line] = apply(table, capsys, *options, status=2).splitlines()
        assert not (project / "reestimation.md").exists()
        return line

    assert "has 20 patients to analyse, and the plan re-estimates at" in refusal(interim[:20])
    assert "has no column 'Clinic'" in refusal(interim.drop(columns="Clinic"))
    assert "--enrolled is 5" in refusal(interim, "--enrolled", 5)
    assert "has no results in" in refusal(interim, "--results", "elsewhere")
    (project / "opt.csv").write_text("another file")
    assert "was planned from, has changed" in refusal()
    write_study(project, "plan", **PLAN | {"target_power": 0.9})
    assert "plan.yaml has changed since" in refusal()
    write_study(project, "plan", **PLAN | {"reestimate": None})
    assert "plans no re-estimation" in refusal()


def test_an_interim_at_another_time_than_planned_is_flagged(project, interim, capsys):
    assert "Warning: the plan re-estimates at" in apply(interim[:-15], capsys)
