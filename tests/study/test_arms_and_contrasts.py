"""Studies of several arms, of ratios, and of estimators with their own terms."""

import json
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from generated import frame, liver
from scipy import stats
from scipy.special import expit, logit
from studies import ROOT, TRIAL, build, write_study
from study.test_simulations import estimates, stored

from semitrial.cli import main
from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.study.loading import load_study

THREE = {
    "file": "trial.csv",
    "outcome": "y",
    "treatment": {"column": "arm", "control": 0, "treated": [1, 2]},
    "strata": ["site"],
    "continuous": ["x1", "x2"],
}
TWO = THREE | {"treatment": {"column": "arm", "control": 0, "treated": 1}}
LINEAR = {"outcome_model": {"terms": ["linear"]}}


def study_of(folder, source, **changes):
    source.to_csv(folder / "trial.csv", index=False)
    return write_study(folder, **LINEAR | changes)


def test_the_four_arm_trial_keeps_its_family_wise_error(tmp_path):
    arms = {"column": "dose", "control": "A", "treated": ["B", "C", "D"]}
    trial = {"file": "trial.csv", "outcome": "ALT.M", "treatment": arms, "continuous": ["ALT.B"]}
    settings = {
        "n": 400,
        "effect": 0,
        "replicates": 2000,
        "batch_size": None,
        "estimators": ["ancova"],
    }
    folder = build(study_of(tmp_path, liver(), trial=trial, **settings))
    rows = estimates(folder)
    assert list(rows)[:4] == ["scenario", "arm", "replicate", "estimator"]
    p = rows.assign(p=2 * stats.t.sf(abs(rows.estimate / rows.se), rows.df)).groupby("replicate").p
    measures = pd.read_csv(folder / "performance.csv").set_index("measure")
    holm, plain = (measures.loc[f"familywise_error{end}"] for end in ("", "_unadjusted"))
    assert (holm.value, plain.value) == ((p.min() < 0.05 / 3).mean(), (p.min() < 0.05).mean())
    assert holm.value - 3 * holm.mcse < 0.05 < plain.value - 3 * plain.mcse
    assert (
        list(measures.loc["coverage"].arm)
        == list(pd.read_csv(folder / "table.csv").arm)
        == [*"BCD"]
    )
    assert "Family-wise error" in (folder / "table.md").read_text()
    assert len(pd.read_csv(folder / "imbalance.csv")) == 3
    assert main(["verify", str(folder), "--recompute", "3"]) == 0


@pytest.mark.parametrize(("contrast", "link"), [("ratio", np.log), ("odds_ratio", logit)])
@pytest.mark.parametrize("effect", [None, 0.6])
def test_the_true_ratio_is_the_populations_and_estimates_centre_on_it(
    tmp_path, contrast, link, effect
):
    settings = {
        "contrast": contrast,
        "effect": effect,
        "n": 6000,
        "replicates": 200,
        "batch_size": None,
    }
    source = frame(1, n=600, binary=True)
    folder = build(study_of(tmp_path, source, trial=THREE, estimators=["logistic"], **settings))
    risks = expit(stored(folder, "fit").filter(like="mean")).mean().to_numpy()
    for arm, own in estimates(folder).groupby("arm"):
        truth = np.log(effect) if effect else link(risks[int(arm)]) - link(risks[0])
        assert own.truth.to_numpy() == pytest.approx(truth, rel=1e-12)
        assert abs(own.estimate.mean() - truth) < 4 * own.estimate.sem()
    assert "are of the log" in (folder / "table.md").read_text()


@pytest.mark.parametrize("model", ["model1", "model2"])
def test_synthetic_models_know_their_ratio(tmp_path, model):
    population = {"trial": None, "synthetic": {"model": model}, "p": 2, "contrast": "ratio"}
    own = ["crude", {"method": "ancova", "covariates": ["x3", "x30"]}]
    rows = estimates(
        build(write_study(tmp_path, n=20_000, replicates=40, estimators=own, **population))
    )
    for _, own in rows.groupby("estimator"):
        assert abs((own.estimate - own.truth).mean()) < 4 * own.estimate.sem()


def test_a_ratio_is_planned_against_one(tmp_path):
    settings = {"contrast": "ratio", "effect": 1.15, "n": "auto", "replicates": 1000}
    settings |= {"estimators": ["crude", "ancova"], "reference": "crude", "batch_size": None}
    folder = build(study_of(tmp_path, frame(2, n=600), trial=THREE, **settings))
    sizes = pd.read_csv(folder / "sample_size.csv")
    assert list(zip(sizes.arm, sizes.effect, strict=True)) == [(1, 1.15)] * 2 + [(2, 1.15)] * 2
    assert sizes.type_1_error.between(0.02, 0.08).all()
    assert sizes.n[1] < sizes.n[0]
    assert {"power_arm1.png", "power_arm2.png"} <= {path.name for path in folder.glob("figures/*")}


def test_every_estimator_of_a_replay_is_given_by_its_command(tmp_path, capsys):
    own = ["ustat_shrunk", "anhecova:robincar"]
    own += [{"method": "ancova", "name": "alone", "covariates": "x2", "variance": "model"}]
    own += [{"method": "ancova_ridge", "terms": ["splines"]}, {"method": "ols", "covariates": []}]
    settings = {"contrast": "ratio", "pool_strata": 25, "p": 4, "n": 150, "estimators": own}
    folder = build(study_of(tmp_path, frame(3, n=400, sites=6), trial=THREE, **settings))
    assert "alone is ancova:model, with 1 term from x2." in (folder / "table.md").read_text()
    assert "ancova_ridge, with 6 terms (splines)." in (folder / "table.md").read_text()

    assert main(["replay", str(folder), "--replicate", "7"]) == 0
    replayed = capsys.readouterr()
    (tmp_path / "replayed.csv").write_text(replayed.out)
    found = []
    for options in re.findall("semitrial analyze FILE (.*)", replayed.err):
        assert (
            main(
                [
                    "analyze",
                    str(tmp_path / "replayed.csv"),
                    *shlex.split(options),
                    "--format",
                    "json",
                ]
            )
            == 0
        )
        found += json.loads(capsys.readouterr().out)["estimates"]
    found = (
        pd.DataFrame(found)
        .replace({"method": {"ancova:model": "alone"}})
        .set_index(["method", "arm"])
    )
    for row in estimates(folder).query("replicate == 7").itertuples():
        own = found.loc[row.estimator, row.arm]
        assert (np.log(own.estimate), own.se) == pytest.approx((row.estimate, row.se), rel=1e-9)


def test_an_own_function_gets_each_arm_with_the_control(tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np\n"
        "def plain(y, a, strata, x):\n"
        "    assert x.shape == (len(y), 1) and set(a) == {0, 1}\n"
        "    return np.log(y[a == 1].mean() / y[a == 0].mean()), 1\n"
    )
    own = {"file": "own.py", "function": "plain", "covariates": ["x1"], "contrast": "ratio"}
    path = study_of(tmp_path, frame(4), trial=THREE, estimators=["crude", own], contrast="ratio")
    rows = estimates(build(path)).pivot(index=["arm", "replicate"], columns="estimator")
    np.testing.assert_allclose(rows.estimate.plain, rows.estimate.crude, rtol=1e-10)


def test_an_own_function_called_ancova_wins(tmp_path):
    shutil.copy(ROOT / "tests/data/released/ancova.py", tmp_path)
    own = [{"file": "ancova.py", "function": "ancova"}, {"method": "ancova", "name": "built_in"}]
    folder = build(write_study(tmp_path, estimators=own, reference="ancova"))
    rows = estimates(folder).pivot(index="replicate", columns="estimator")
    np.testing.assert_allclose(rows.estimate.ancova, rows.estimate.built_in, rtol=1e-9)
    assert (rows.se.ancova != rows.se.built_in).all()  # HC1 against HC2
    assert "the function ancova in ancova.py" in (folder / "report.html").read_text()


def test_the_bundled_example_function_is_ancova_when_it_has_no_choice(tmp_path):
    own = {"file": str(ROOT / "config/studies/selected.py"), "function": "best_two"}
    folder = build(write_study(tmp_path, estimators=["ancova", own], p=2))
    rows = estimates(folder).pivot(index="replicate", columns="estimator")
    for field in (rows.estimate, rows.se):
        np.testing.assert_allclose(field.best_two, field.ancova, rtol=1e-9)


@pytest.mark.parametrize(
    ("trial", "allocation", "name", "shares"),
    [
        (THREE, None, "block6", [[1 / 3] * 3] * 2),
        (THREE, {1: 1, 0: 2, 2: 1}, "block8_alloc2-1-1", [[0.5, 0.25, 0.25]] * 2),
        (TWO, {"arms": {0: 1, 1: 2}}, "block6_alloc1-2", [[1 / 3, 2 / 3]] * 2),
        (TWO, {0: "1/3", 1: "1/2"}, "block6_alloc0.333-0.5", [[2 / 3, 1 / 3], [0.5, 0.5]]),
        (TWO | {"strata": []}, {0: "1/3", 1: "2/3"}, "block6_alloc0.333-0.667", [[1 / 3, 2 / 3]]),
    ],
)
def test_allocation_by_arm_and_by_stratum(tmp_path, trial, allocation, name, shares):
    design = {"allocation": allocation}
    file = load_study(study_of(tmp_path, frame(5, sites=2), trial=trial, randomization=design))
    assert file.scenarios[0].randomization == name
    np.testing.assert_allclose(file.designs[0].shares(file.source.strata.labels), shares)


def test_allocation_by_stratum_warns_of_the_methods_that_it_biases(tmp_path):
    design = {"allocation": {0: "1/3", 1: "2/3"}}
    settings = {"trial": TWO, "randomization": design, "estimators": ["ustat", "crude"]}
    path = study_of(tmp_path, frame(5, sites=2), **settings)
    (warning,) = StageGraph(load_study(path), tmp_path).warnings()
    assert "assumed by crude," in warning
    assert warning in (build(path) / "table.md").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"randomization": {"allocation": 0.5}},
            'with 3 arms, give the ratio as allocation: {arms: {"0": 1',
        ),
        ({"randomization": {"allocation": {0: 1, 1: 1}}}, "no number for arm '2'"),
        ({"randomization": {"allocation": {0: 1, 1: 1, 3: 1}}}, "names no arm '3'"),
        ({"trial": TWO, "randomization": {"allocation": {0: 1, 1: 2}}}, "names strata, so these"),
        ({"contrast": "odds_ratio"}, "contrast: A continuous outcome has no odds_ratio"),
        ({"contrast": "ratio", "effect": 0}, "effect: is a ratio here, and 0 is none"),
        ({"contrast": "ratio", "trial": THREE | {"outcome": "x3"}}, "so there is no true ratio"),
        ({"estimators": ["logistic"]}, "estimators: logistic is for a binary outcome"),
        ({"estimators": ["ustat_oracle"], "pool_strata": 9}, "no `pool_strata`"),
        ({"estimators": ["crude:robincar"]}, "crude has no variance 'robincar'"),
        (
            {"estimators": [{"method": "ancova", "covariates": ["x3"]}]},
            "covariates: 'x3' is not under",
        ),
        ({"estimators": [{"method": "crude", "covariates": ["x1"]}]}, "adjusts for no covariate"),
        ({"estimators": [{"method": "ols", "name": "ancova"}]}, "'ancova' is another method"),
        ({"estimators": ["ancova", {"method": "ancova", "terms": ["splines"]}]}, "two are named"),
        (
            {"estimators": [{"file": "a.py", "function": "f"}], "contrast": "ratio"},
            "`contrast: ratio`",
        ),
        ({"reference": "crud"}, "reference: 'crud' is not known. Did you mean 'crude'?"),
        (
            {"trial": TRIAL | {"treatment": {"column": "arm", "treated": [1, 2]}}},
            "name the `control`",
        ),
    ],
)
def test_a_fault_is_named_before_any_job(tmp_path, changes, message):
    source = frame(6, sites=2)
    path = study_of(tmp_path, source.assign(x3=source.x3 - 5), **{"trial": THREE} | changes)
    with pytest.raises(InputError, match=re.escape(message)):
        StageGraph(load_study(path), tmp_path).check()
