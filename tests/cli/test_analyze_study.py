"""`analyze STUDY.yaml`, and `--report`."""

import base64
import hashlib
import re

import numpy as np
import pandas as pd
import pytest
from generated import frame
from report.test_outputs import AWKWARD, Page
from studies import ROOT, write_study
from trial.support import CLEAN, OPTIONS

OWN = {"file": str(ROOT / "config/studies/selected.py"), "function": "best_two"}


def numbers(found):
    return [(row["estimate"], row["se"], row["ci_low"]) for row in found["estimates"]]


def test_a_study_gives_the_analysis_of_the_same_options(tmp_path, result):
    alone = {"method": "ancova", "name": "alone", "covariates": "baseline", "variance": "model"}
    settings = {
        "contrast": "ratio",
        "level": 0.9,
        "pool_strata": 30,
        "terms": ["splines", "indicators"],
    }
    study = write_study(tmp_path / "elsewhere", estimators=["ustat", alone], **settings)
    common = ["--contrast", "ratio", "--level", "0.9", "--pool-strata", "30"]
    common += ["--terms", "splines", "indicators"]
    baseline = [*OPTIONS[: OPTIONS.index("--continuous")], "--continuous", "baseline"]
    ustat = numbers(result(CLEAN, *OPTIONS, *common, "--method", "ustat"))
    ancova = numbers(result(CLEAN, *baseline, *common, "--method", "ancova:model"))
    np.testing.assert_allclose(numbers(result(study)), ustat + ancova, rtol=1e-12)
    chosen = result(study, "--method", "alone")
    assert (chosen["primary"], len(chosen["estimates"])) == ("alone", 1)


def test_own_functions_p_and_oracles(tmp_path, result):
    found = result(write_study(tmp_path, estimators=["ancova", "ustat_oracle", OWN], p=2))
    assert found["terms"] == ["age", "baseline"]
    ancova, own = found["estimates"]
    assert (own["estimate"], own["se"]) == pytest.approx((ancova["estimate"], ancova["se"]))
    assert "ustat_oracle needs, so it is left out" in found["notes"][0]


def test_the_randomization_test_takes_the_studys_scheme_and_seed(tmp_path, result):
    test = ["--test", "randomization", "--draws", "300", "--method", "unadjusted"]
    found = result(write_study(tmp_path, randomization="minimization"), *test)
    same = result(CLEAN, *OPTIONS, *test, "--scheme", "minimization", "--seed", "11")
    assert found["estimates"] == same["estimates"]


@pytest.mark.parametrize(
    ("changes", "words", "cause"),
    [
        ({}, ["--continuous", "age"], "--continuous cannot go with a study"),
        ({}, ["--level", "0.9"], "--level cannot go with a study"),
        ({"level": 0.9}, ["--level=0.95"], "--level cannot go with a study"),
        ({"contrast": "ratio"}, ["--contrast", "difference"], "--contrast cannot go with a study"),
        ({}, ["--strata"], "--strata cannot go with a study"),
        ({}, ["--method", "ancova"], "The study has no estimator 'ancova'"),
        ({}, ["--test", "randomization"], "needs the trial's own scheme"),
        ({"randomization": ["simple", "block"]}, ["--test", "randomization"], "and only that"),
        ({"p": [1, 2]}, [], "p: an analysis has one set of terms"),
        ({"p": 9}, [], "adds no noise"),
        ({"trial": None, "synthetic": {"model": "model1"}}, [], "no trial to analyse"),
        ({}, ["--report", "small.yaml"], "must end in .html"),
        ({}, ["--report", "nowhere/page.html"], "there is no folder"),
    ],
)
def test_what_is_refused(tmp_path, error, changes, words, cause):
    assert cause in error(write_study(tmp_path, **changes), *words)


def test_a_trial_file_needs_its_columns_named(error):
    assert "needs --treatment and --treated" in error(CLEAN, "--outcome", "score")


def test_the_report_stands_alone_and_holds_the_commands_numbers(tmp_path, output):
    trial = frame(1, n=300).rename(columns={"x1": AWKWARD})
    trial["arm"] = trial.arm.map({0: "Placebo", 1: "治療群", 2: AWKWARD})
    trial.loc[:39, "y"] = trial.loc[40:42, AWKWARD] = np.nan
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    words = [
        path,
        "--outcome",
        "y",
        "--treatment",
        "arm",
        "--control",
        "Placebo",
        "--strata",
        "site",
    ]
    words += [
        "--treated",
        "治療群",
        "--treated",
        AWKWARD,
        "--continuous",
        AWKWARD,
        "--margin",
        "-1",
    ]
    printed = output(*words, "--report", tmp_path / "page.html")

    page = Page(tmp_path / "page.html")
    assert "script" not in page.tags
    assert all(link.startswith(("data:image/svg+xml", "#")) for link in page.links)
    for interval in re.findall(r"\S+ to -?\d\S+", printed.out):
        assert interval in page.text
    for message in printed.err.splitlines():
        assert message.partition(": ")[2] in page.text
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page.text
    assert f"semitrial analyze {path} --outcome y" in page.text
    assert "not ANCOVA" in page.text
    (plot,) = (link for link in page.links if link.startswith("data:"))
    assert "治療群 minus Placebo" in base64.b64decode(plot.partition(",")[2]).decode()

    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    rows = [re.findall("<td[^>]*>(.*?)</td>", row) for row in re.findall("<tr>(.*?)</tr>", html)]
    order, used = ["Placebo", "治療群", AWKWARD], trial.dropna(subset="y")
    for name, part in (("Randomized", trial), ("Analysed", used)):
        assert [name, *map(str, part.arm.value_counts()[order]), str(len(part))] in rows
    by_arm = used.groupby("arm")[AWKWARD].agg(["mean", "var"]).loc[order]
    spread = np.sqrt((by_arm["var"] + by_arm["var"].iloc[0]) / 2)
    differences = ((by_arm["mean"] - by_arm["mean"].iloc[0]) / spread)[1:]
    assert next(row for row in rows if "mean (SD)" in row)[-2:] == [
        f"{d:z.2f}" for d in differences
    ]
    counts = pd.crosstab(used.site, used.arm)[order].iloc[0]
    assert [cell.split()[0] for cell in next(r for r in rows if r[0] == "site")[2:5]] == [
        *map(str, counts)
    ]
