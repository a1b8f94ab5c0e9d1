"""No outcome or identifier of the source trial reaches an archive."""

import base64
import bz2
import io
import json
import platform
import re
import shutil
import struct

import numpy as np
import pandas as pd
import pytest
from archives import command, members_of
from studies import TRIAL, build, write_study

from semitrial.engine.archive.screen import Screen
from semitrial.engine.stages import summarize
from semitrial.engine.stages.job import Job
from semitrial.errors import InputError
from semitrial.store.code import stage_code
from semitrial.store.manifest import read_manifest
from semitrial.store.stage import Stage

PATIENTS, HOST = 90, "ward-seven-laptop"
GOSSIP = """
import warnings

import numpy as np

def gossip(outcome, treatment, strata, covariates):
    rows = open("copy.csv").read().splitlines()[1:]
    told = f"{rows[0]} {outcome[treatment == 0][0]}"
    warnings.warn(told)
    if treatment[0]:
        raise ValueError(told)
    return outcome[treatment == 1].mean() - outcome[treatment == 0].mean(), 1.0
"""


def trial_table():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"subject": [f"ZQX-{7001 + 13 * i}" for i in range(PATIENTS)]})
    table["arm"] = ["Placebo", "Drug"] * (PATIENTS // 2)
    table["site"] = rng.choice(["North", "South"], PATIENTS)
    table["age"] = rng.integers(30, 80, PATIENTS)
    table["score"] = (rng.normal(500, 30, PATIENTS).round(3) + 0.0007).round(4)
    table.loc[4, "score"] = 98765.4321  # a note quotes such an outlier
    return table


SPEC = TRIAL | {"id": "subject", "continuous": ["age"], "categorical": []}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private-ward")
    table = trial_table()
    table.to_csv(folder / "trial.csv", index=False)
    shutil.copy(folder / "trial.csv", folder / "copy.csv")
    table[["subject", "score"]].head(3).to_json(folder / "three.json")
    np.save(folder / "scores.npy", table["score"])
    (folder / "tuning.json").write_text('{"trees": 200}')
    (folder / "gossip.py").write_text(GOSSIP)
    depends = ["copy.csv", "three.json", "scores.npy", "tuning.json"]
    own = {"file": str(folder / "gossip.py"), "function": "gossip", "depends": depends}
    keys = {"outcome_model": {"kind": "observed"}, "estimators": ["unadjusted", own], "n": 60}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(platform, "node", lambda: HOST)
        trial = SPEC | {"file": str(folder / "trial.csv")}
        return build(write_study(folder, trial=trial, replicates=8, batch_size=4, **keys))


def forms_of(name, content):
    """The bytes, and whatever is packed inside them."""
    yield content
    if name.endswith(".parquet"):
        yield pd.read_parquet(io.BytesIO(content)).to_csv().encode()
    for text in re.findall(rb'"content": "(Qlpo[^"]+)"', content):
        yield bz2.decompress(base64.b64decode(text))


def leaks(members):
    table = trial_table()
    secrets = [HOST.encode(), b"private-ward", *(each.encode() for each in table["subject"])]
    secrets += [repr(score).encode() for score in table["score"]]
    secrets += [struct.pack("<d", score) for score in table["score"]] + [b"98765", b"98,765"]
    return {
        name
        for name, content in members.items()
        for form in forms_of(name, content)
        if any(secret in form for secret in secrets)
    }


def test_the_results_folder_does_hold_them(results):
    files = {path.name: path.read_bytes() for path in results.iterdir() if path.is_file()}
    assert leaks(files) >= {"report.html", "table.md", "manifest.json", "estimates.parquet"}


@pytest.mark.parametrize("options", [[], ["--with-estimates"]])
def test_none_reaches_any_member(results, options, tmp_path, capsys):
    status, said = command(capsys, "export", results, path := tmp_path / "a.zip", *options)
    members = members_of(path)
    assert status == 0
    assert not leaks(members)
    assert not [name for name in members if "outcomes" in name or "/stages/" in name]
    page = members["published/small/report.html"]
    assert base64.b64encode((results / "figures/distributions.png").read_bytes()) in page
    assert page.count(b"data:image") == 1
    assert ("published/small/estimates.parquet" in members) == bool(options) == ("Warning" in said)
    for output in ("table.csv", "performance.csv"):
        assert members[f"published/small/{output}"] == (results / output).read_bytes()
    assert {name for name in members if name.startswith("studies/")} == {
        "studies/small.yaml",
        "studies/code/gossip.py",
        "studies/code/tuning.json",
    }
    withheld = json.loads(members["archive.json"])["withheld"]
    reasons = [
        withheld[f"studies/code/{name}"] for name in ("copy.csv", "three.json", "scores.npy")
    ]
    assert reasons == ["trial", "quotes_patients", "unreadable"]

    status, said = command(capsys, "verify", path)
    assert status == 0
    assert "Withheld: studies/data/trial.csv, studies/code/copy.csv." in said
    assert "Not checked: the digests of 1 stage " in said


def test_none_reaches_the_archive_of_a_summary(results, tmp_path, capsys):
    copy = shutil.copytree(results.parents[1], tmp_path / "copy") / "results"
    studies = [["small", read_manifest(results)["report"]["digest"]]]
    stage = Stage("summarize", {"studies": studies, "added": []}, {}, stage_code("summarize"), {})
    stage.save(copy)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(platform, "node", lambda: HOST)
        summarize.run(Job(copy, "summarize", stage.digest, "", copy))

    command(capsys, "export", copy / "atlas", path := tmp_path / "a.zip")
    members = members_of(path)
    assert not leaks(members)
    assert members["published/atlas/atlas.csv"] == (copy / "atlas/atlas.csv").read_bytes()
    overview = (copy / "atlas/table.md").read_bytes().split(b"\n\n")[1]
    assert overview in members["published/atlas/table.md"]
    assert b'href="../small/report.html"' in members["published/atlas/report.html"]
    assert command(capsys, "verify", path)[0] == 0


def test_the_withheld_files_give_the_stages_again(results, tmp_path, capsys, without_snakemake):
    command(capsys, "export", results, path := tmp_path / "a.zip", "--with-estimates")
    files = [results.parents[1] / name for name in ("scores.npy", "trial.csv", "three.json")]
    status, said = command(capsys, "verify", path, "--recompute", "--trial", *files[:2])
    assert status == 2
    assert "needs what the archive withholds: three.json (SHA-256" in said
    other = results.parents[1] / "tuning.json"
    status, said = command(capsys, "verify", path, "--recompute", "--trial", *files, other)
    assert status == 2
    assert "tuning.json is not a file that these results came from" in said

    status, said = command(capsys, "verify", path, "--recompute", "--trial", *files)
    assert status == 0, said
    assert "OK: 11 stage files rebuilt, each with exactly the values" in said
    assert re.search(r"numbers agree.* in estimates.parquet, .* in performance.csv", said)


def test_a_moved_trial_file_must_be_named(results, tmp_path, capsys):
    moved = shutil.copytree(results.parent, tmp_path / "results") / "small"
    status, said = command(capsys, "export", moved, path := tmp_path / "a.zip")
    assert (status, path.exists()) == (2, False)
    assert "Name it with --trial" in said
    assert (
        command(capsys, "export", moved, path, "--trial", results.parents[1] / "trial.csv")[0] == 0
    )


@pytest.fixture
def screen_of(tmp_path):
    trial_table().assign(number=range(PATIENTS)).to_csv(path := tmp_path / "t.csv", index=False)
    return lambda **keys: Screen(SPEC | keys, [path], PATIENTS)


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("a.py", "OUTLIERS = ['zqx-7014']", "quotes_patients"),
        ("a.R", "y[y == 98765.43210] <- NA", "quotes_patients"),
        ("a.R", f"y <- c({'0L, 1L, ' * 45})", "table"),
        ("a.py", "rows = [" + "('Drug', 1, 54), " * 90 + "]", "table"),
        ("a.txt", "yes\nno\n" * 45, "table"),
        ("a.py", "x = fit(trees, folds=5, rate=0.05, seed=20240131)\n" * 20, None),
        ("a.py", GOSSIP + "\n" * 200, None),
        ("a.json", '{"depths": [2, 4, 8], "site": "North", "age": 54}', None),
    ],
)
def test_a_file_is_withheld_if_it_may_hold_patients(screen_of, name, text, reason):
    assert screen_of().reason_to_withhold(name, text.encode()) == reason


@pytest.mark.parametrize(
    ("trial", "study", "cause"),
    [
        ({"where": {"subject": ["ZQX-7001"]}}, {}, "one by one, by their 'subject'"),
        ({"where": {"number": [*map(str, range(80))]}}, {}, "one by one, by their 'number'"),
        ({"id": []}, {"aim": "Without ZQX-7014."}, "`aim` holds a patient's value of 'subject'"),
        ({}, {"estimators": [{"args": {"cap": 98765.4321}}]}, "`estimators.args` holds"),
    ],
)
def test_a_study_that_names_patients_is_refused(screen_of, trial, study, cause):
    with pytest.raises(InputError, match=cause):
        screen_of(**trial).check_study("small", study)


def test_a_filter_on_a_site_is_not_one_on_patients(screen_of):
    trial = {"id": ["site", "subject"], "where": {"site": ["North"]}}
    screen_of(**trial).check_study("small", {"trial": trial, "seed": 98765})
