import re

import pytest
from studies import ROOT, TRIAL, write_study

from semitrial.engine.graph import StageGraph
from semitrial.engine.locations import bundled_studies, find_study
from semitrial.errors import InputError
from semitrial.estimators.spec import Covariates
from semitrial.study.grid import batches
from semitrial.study.loading import load_study

SYNTHETIC = "synthetic: {model: model1}\n"


def from_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
    return load_study(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n: 100\nreplicats: 5", "line 3, replicats: unknown key. Did you mean 'replicates'?"),
        ("n: 100\nrandomization:\n  blocksize: 4", "line 4, randomization.blocksize: unknown key"),
        ("n: 100\nrandomization: {block_size: 5}", "line 3, randomization: block_size 5 cannot"),
        ("n: 100\nrandomization: {block_size: 5}", "Did you mean 4 or 6?"),
        ("n: 100\nrandomization:\n- simple\n- minimisation", "line 5, randomization.scheme"),
        ("n: 100\nrandomization: {scheme: hu_hu, allocation: 2/3}", "1:1 allocation only"),
        ("n: 100\nrandomization: {allocation: '2:1'}", "Write one such as 0.5 or 2/3"),
        ("n: 100\nrandomization: [block, {block_size: 6}]", "scenario n100_block6 twice"),
        ("n: 100\nestimators:\n- ols\n- ustta", "line 5, estimators: 'ustta' is not known. Did"),
        ("n: 100\nestimators: [{file: a.py, function: ols}]", "'ols' is a built-in estimator"),
        ("n: 100\nestimators: [{file: a.py, funtion: f}]", "Did you mean 'function'?"),
        ("n: 100\nestimators: []", "estimators: needs a value"),
        ("n: 100\nn: 200", "line 2, n: given again on line 3"),
        ("n: [100, 100]", "n: 100 is listed twice"),
        ("n: 100.5", "n: must be a whole number, not '100.5'"),
        ("n: 1,000", "n: must be a whole number, not '1,000'"),
        ("n:", "n: needs a value"),
        ("n: 100\nlevel: 95", "level: must be between 0 and 1"),
        ("n: 100\nlevel: 0.05", "level: is the confidence level"),
        ("n: 100\nstrata: [site]", "line 3, strata: unknown key here. It belongs under `trial:`"),
        ("n: 100\neffect: nan", "effect: must be"),
        ("n: 100\nterms: [linear]", "line 3, terms: is for a `trial`"),
        ("n: 100\neffect: 1\nresample: once", "effect: cannot be set under"),
        ("n: 100\nhighlight: ols_gram", "highlight: 'ols_gram' is not in `estimators`"),
        ("n: 100\np: [2]\nhistograms_at: 5", "5 is not a value of `p`"),
        ("n: [100\np: 3", "is not YAML"),
        ("n: 100\n\tp: 3", "Indent with spaces"),
        ("n: &a [*a]", "too deeply nested"),
        (f"n: {[*range(10, 40)]}\np: {[*range(30)]}", "Too many scenarios: 900"),
        ("n: 100\nreplicates: 1e7\nbatch_size: 1", "Too many batches"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        from_text(tmp_path, SYNTHETIC + text)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trial": TRIAL | {"outcome": "scor"}}, "trial.outcome: trial.csv has no column 'scor'"),
        ({"trial": TRIAL | {"strata": ["sight"]}}, "trial.strata: trial.csv has no column"),
        ({"randomization": {"allocation": {"Nowhere": 0.5}}}, "names no stratum 'Nowhere'"),
        ({"estimators": [{"file": "no.py", "function": "f"}]}, "no UTF-8 Python file at"),
        ({"synthetic": {"model": "model1"}}, "one of `trial` and `synthetic`"),
        ({"trial": None, "synthetic": {"model": "model2"}, "effect": 5}, "risk difference"),
    ],
)
def test_a_study_is_checked_against_its_files(tmp_path, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        StageGraph(load_study(write_study(tmp_path, **change)), tmp_path).check()


@pytest.mark.parametrize("label", ["Yes", "No", "on", "off", "01", "1.0", "-1", "1e3"])
def test_arm_labels_stay_text(tmp_path, label):
    text = f"n: 50\ntrial:\n file: a\n outcome: y\n treatment: {{column: a, treated: {label}}}"
    assert from_text(tmp_path, text).study.trial.treatment.treated == [label]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    text = (SYNTHETIC + "aim: Málaga\nn: 50\n").replace("\n", "\r\n").replace(" ", "\u00a0")
    assert from_text(tmp_path, text, encoding).study.aim == "Málaga"


def test_scenario_names_are_readable_and_do_not_depend_on_the_grid(tmp_path):
    one = from_text(tmp_path, SYNTHETIC + "n: 100\np: 5\neffect: -0.10")
    grid = from_text(
        tmp_path,
        SYNTHETIC + "n: [100]\np: [2, 5]\neffect: -.1\nrandomization:\n"
        "- block\n- {block_size: [3, 6], allocation: 2/3}\n- {scheme: hu_hu, probability: 0.9}",
    )
    assert [scenario.name for scenario in one.scenarios] == ["n100_p5_effect-0.1_block6"]
    assert [scenario.name for scenario in grid.scenarios[3:]] == [
        "n100_p5_effect-0.1_block6",
        "n100_p5_effect-0.1_block3-6_alloc0.667",
        "n100_p5_effect-0.1_hu_hu_prob0.9",
    ]
    assert (one.grid, grid.grid) == ([], ["n", "p", "randomization"])


def test_default_batches_tile_the_replicates_and_keep_their_boundaries():
    many = batches(1_000_000, 600, None)
    bounds = [tuple(map(int, part.split("-"))) for part in many]
    assert [start for start, _ in bounds] == [0, *(stop for _, stop in bounds[:-1])]
    assert bounds[-1][1] == 1_000_000
    assert len(many) < 100
    assert batches(5000, 600, None) == [*many[:3], "4000-5000"]


@pytest.mark.parametrize("name", sorted(bundled_studies().keys() - {"cbasp"}))
def test_each_bundled_study_fits_its_trial(tmp_path, name):
    plan = StageGraph(load_study(find_study(name)), tmp_path)
    plan.check()
    assert plan.file.source.count(Covariates(tuple(plan.study.terms))) == {
        "indo": 6,
        "indo_sites": 6,
        "everyday": 23,
        "opt_planning": 7,
        "smoking": 5,
        "strep_tb": 6,
        "schemes": 5,
    }.get(name, 30)


def test_the_cbasp_study_says_what_file_it_needs(tmp_path):
    (study := tmp_path / "config/studies/cbasp.yaml").parent.mkdir(parents=True)
    study.write_bytes((ROOT / "config/studies/cbasp.yaml").read_bytes())
    with pytest.raises(InputError, match=r"data/private/cbasp.csv.*'FinalHAMD', 'A2', 'GENDER'"):
        StageGraph(load_study(study), tmp_path)
