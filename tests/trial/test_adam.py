"""The tutorial's ADaM pair: through the command, Python, `init` and a study."""

import contextlib
import json
import re
import runpy
import shlex
import shutil

import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
import yaml
from studies import ROOT, build, run, write_study
from trial.support import from_frame, patients

import semitrial
from semitrial.cli import main
from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.study.loading import load_study

WHERE = {"PARAMCD": "SYSBP", "AVISIT": "Week 24", "ANL01FL": "Y", "ITTFL": "Y"}
ROLES = {"outcome": "CHG", "strata": "SITEID", "continuous": ["BASE", "AGE"], "id": "USUBJID"}
ARMS = {"control": "Placebo", "treated": ["Low Dose", "High Dose"]}
OPTIONS = shlex.split(
    "advs.xpt --join adsl.xpt --id USUBJID --outcome CHG --treatment TRT01P --control Placebo "
    "--treated 'Low Dose' --treated 'High Dose' --strata SITEID --continuous BASE AGE "
    "--method ancova"
)
FILTERS = [f"--where={column}={value}" for column, value in WHERE.items()]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("adam")):
        runpy.run_path(ROOT / "docs/examples/make_adam.py", run_name="__main__")
    return folder


@pytest.fixture
def folder(written, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(written, tmp_path / "data"))
    return tmp_path / "data"


def study(folder, **changes):
    files = {"file": "data/advs.xpt", "join": "data/adsl.xpt", "where": WHERE}
    trial = files | ROLES | {"treatment": {"column": "TRT01P", **ARMS}} | changes
    return write_study(folder.parent, trial=trial, estimators=["ancova"], n=240, replicates=10)


def test_the_pair_gives_what_a_merge_and_a_regression_give(folder, capsys):
    advs, adsl = (pyreadstat.read_xport(f"{name}.xpt")[0] for name in ("advs", "adsl"))
    rows = advs[(advs[list(WHERE)] == pd.Series(WHERE)).all(axis=1)]
    merged = rows.merge(adsl, on="USUBJID", validate="1:1")
    formula = "CHG ~ C(TRT01P, Treatment('Placebo')) + C(SITEID) + BASE + AGE"
    fit = smf.ols(formula, merged).fit(cov_type="HC2")

    assert main(["analyze", *OPTIONS, *FILTERS, "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    with pytest.warns(UserWarning, match="carried forward"):
        result = semitrial.analyze(
            advs, join=adsl, where=WHERE, treatment="TRT01P", method="ancova", **ROLES, **ARMS
        )
    for row in [*found["estimates"], *result.estimates.to_dict("records")]:
        term = f"C(TRT01P, Treatment('Placebo'))[T.{row['arm']}]"
        assert (row["estimate"], row["se"]) == pytest.approx((fit.params[term], fit.bse[term]))
    lost = sum(n for reason, n in found["left_out"].items() if "without an outcome" in reason)
    assert (found["n"], lost) == (len(merged), (adsl["LSTWEEK"] == 4).sum())


def test_the_labels_say_what_was_measured(folder):
    trial = load_study(study(folder)).source.trial
    pressure = "Systolic Blood Pressure (mmHg)"
    assert trial.study == "BP01"
    assert trial.labels == {
        "CHG": f"Change from baseline in {pressure} at Week 24",
        "TRT01P": "Planned Treatment for Period 01",
        "SITEID": "Study Site Identifier",
        "BASE": f"Baseline {pressure}",
        "AGE": "Age",
    }


def test_labels_where_the_rows_have_several_parameters_or_studies():
    frame = patients().rename(columns={"score": "AVAL"}).assign(PARAM="Pain", STUDYID="A")
    assert from_frame(frame, outcome="aval").labels["aval"] == "Pain"
    trial = from_frame(frame.assign(PARAM=frame["site"], STUDYID=frame["site"]), outcome="AVAL")
    assert (trial.labels["AVAL"], trial.study) == ("AVAL", None)
    responder = frame.assign(CRIT1="Pain under 20", CRIT1FN=frame["AVAL"] < 20, AVISIT="Day 7")
    assert from_frame(responder, outcome="CRIT1FN").labels["CRIT1FN"] == "Pain under 20 at Day 7"


@pytest.mark.parametrize("command", ["analyze", "init"])
def test_the_suggested_filters_work_as_printed(folder, capsys, command):
    assert main([command, *OPTIONS]) == 2
    filters = shlex.split(re.search("give (.*) and run again", capsys.readouterr().err)[1])
    assert [word.partition("=")[0] for word in filters[1::2]] == ["PARAMCD", "AVISIT", "ANL01FL"]
    assert main([command, *OPTIONS, *filters]) == 0


def test_init_suggests_and_does_not_choose(folder, capsys):
    assert main(["init", "advs.xpt"]) == 0
    text = capsys.readouterr().out
    assert not {"where", "id", "join"} & yaml.safe_load(text)["trial"].keys()
    assert "# id: USUBJID" in text
    assert "#   AVISIT: VALUE  # one of 'Baseline', 'Week 4', 'Week 12', 'Week 24'" in text
    assert '#   ANL01FL: "Y"' in text


def test_init_writes_what_it_is_given(folder, capsys):
    assert main(["init", *OPTIONS, *FILTERS]) == 0
    (folder / "study.yaml").write_text(capsys.readouterr().out)
    file = load_study(folder / "study.yaml")
    assert file.study.trial.where == {column: [value] for column, value in WHERE.items()}
    assert file.study.n == [round(len(file.source.trial.arm), -1)]
    assert main(["init", "advs.xpt", "--where", "AVISIT=Week 42"]) == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"join": "adsl.xpt"}, "trial.join: there is no trial file"),
        ({"id": None}, "trial.join: needs `id`"),
        ({"where": {"AVISIT": None}}, "trial.where.AVISIT: needs a value"),
        ({"where": {"AVISIT": "Week 42"}}, "trial.where.AVISIT: .* no value 'Week 42'"),
    ],
)
def test_a_study_s_fault_has_its_place(folder, changes, cause):
    with pytest.raises(InputError, match=cause):
        StageGraph(load_study(study(folder, **changes)), folder).check()


def test_the_joined_file_is_in_the_digest_the_manifest_and_the_report(folder, capsys):
    results = build(path := study(folder))
    joined = json.loads((results / "manifest.json").read_text())["joined_file"]
    assert joined["path"] == "../../data/adsl.xpt"
    assert joined["sha256"] in (results / "report.html").read_text()
    assert main(["verify", str(results)]) == 0
    assert "OK: the joined file is unchanged." in capsys.readouterr().out

    before = StageGraph(load_study(path), results.parent).stages.keys()
    shutil.copy("adsl.xpt", "moved.xpt")
    moved = StageGraph(load_study(study(folder, join="data/moved.xpt")), results.parent)
    assert moved.stages.keys() - before == {moved.report.digest}
    adsl = pyreadstat.read_xport("adsl.xpt")[0]
    pyreadstat.write_xport(adsl.assign(AGE=adsl["AGE"] + 1), "adsl.xpt")
    assert not StageGraph(load_study(study(folder)), results.parent).stages.keys() & before
    assert main(["verify", str(results)]) == 1
    assert "adsl.xpt is not the joined file" in capsys.readouterr().out


def test_snakemake_gives_the_job_the_joined_file(folder):
    study(folder)
    assert run(folder.parent).jobs["prepare"] == 1


def test_the_tutorial_goes_from_the_pair_to_a_report(written, tmp_path):
    tutorial = (ROOT / "docs/tutorial.md").read_text().replace("\\\n", "")
    (command,) = re.findall(r"semitrial (analyze advs.*)", tutorial)
    with contextlib.chdir(shutil.copytree(written, tmp_path / "copy")):
        assert main(shlex.split(command)) == 0
    page = (tmp_path / "copy/analysis.html").read_text()
    adsl = pyreadstat.read_xport(written / "adsl.xpt")[0]
    for line, condition in (
        ("Randomized", "ITTFL == 'Y'"),
        ("Excluded: without an outcome", "LSTWEEK == 4"),
        ("Analysed", "LSTWEEK > 4"),
        ("Of whom imputed: LOCF", "LSTWEEK == 12"),
    ):
        cells, arms = re.search(f">{line}</td>(.*?)</tr>", page)[1], adsl.query(condition).TRT01P
        expected = [*arms.value_counts()[["Placebo", "Low Dose", "High Dose"]], len(arms)]
        assert [*map(int, re.findall(r">(\d+)<", cells))] == expected
    assert "Study Site Identifier [SITEID]" in page
    assert re.search("<h1>Study BP01: Change from baseline in Systolic .* at Week 24</h1>", page)
    assert f"for {(adsl.LSTWEEK == 12).sum()} patients (LOCF)" in page
    assert page.count("SHA-256") == 2


def test_a_title_replaces_that_of_the_labels(folder):
    assert main(["analyze", *OPTIONS, *FILTERS, "--report", "a.html", "--title", "A <b> B"]) == 0
    assert "<h1>A &lt;b&gt; B</h1>" in (folder / "a.html").read_text()
