"""The verdict of a study that plans nothing, and the bias that it rests on."""

import numpy as np
import pandas as pd
import pytest
from generated import frame
from studies import build, write_study

from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.words import message, warning

OWN = """
def rash(*trial):
    y, a = trial[:2]
    return y[a == 1].mean() - y[a == 0].mean(), y.std() / len(y) ** 0.5

def off(*trial):
    y, a = trial[:2]
    return y[a == 1].mean() - y[a == 0].mean() + 0.1, 9.0
"""
TRIAL = {"file": "own.csv", "outcome": "y", "treatment": {"column": "arm", "treated": 1}}


def study(folder, data, strata=(), **settings):
    data.to_csv(folder / "own.csv", index=False)
    trial = TRIAL | {"continuous": [c for c in data if c.startswith("x")], "strata": [*strata]}
    settings = {"outcome_model": {"kind": "calibrated"}, "batch_size": None} | settings
    return build(write_study(folder, trial=trial, **settings))


def measure(folder, name):
    rows = pd.read_csv(folder / "performance.csv")
    return rows[rows.measure == name].set_index("estimator")


def test_it_names_what_is_unsafe_and_prefers_the_simpler_of_equals(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    own = [{"file": "own.py", "function": name} for name in ("rash", "off")]
    estimators = ["ancova_ridge", "ancova", "crude", *own]
    settings = {"n": 200, "replicates": 3000, "reference": "crude"}
    folder = study(tmp_path, frame(1, n=600, ratio=(1, 1)), estimators=estimators, **settings)
    verdict = (folder / "verdict.md").read_text()
    unsafe = verdict.partition("Not safe: ")[2].partition("\n")[0]
    assert "rash covers" in unsafe
    assert "off has a bias" in unsafe
    assert "ancova" not in unsafe
    assert "choose ancova:" in verdict or "ones, ancova needs the fewest patients" in verdict
    sd = measure(folder, "sd").value
    saving = float(
        verdict.partition("same power ancova needs ")[2].partition("% fewer patients than crude")[0]
    )
    assert saving == pytest.approx(100 * (1 - (sd.ancova / sd.crude) ** 2), abs=3)


def test_it_can_say_that_adjustment_gains_nothing(tmp_path):
    data = frame(1, n=2000, ratio=(1, 1), p=8)
    data["y"] = np.random.default_rng(1).standard_normal(2000)
    settings = {"estimators": ["crude", "ancova"], "reference": "crude", "replicates": 3000}
    folder = study(tmp_path, data, outcome_model={"kind": "observed"}, n=100, **settings)
    assert "Adjustment gains nothing" in (folder / "verdict.md").read_text()


def test_a_reference_that_fails_is_replaced(tmp_path):
    settings = {"estimators": ["unadjusted", "crude", "ancova"], "n": "auto", "effect": 0.7}
    data = frame(1, n=600, ratio=(1, 1), sites=25)
    folder = study(tmp_path, data, ["site"], replicates=1000, **settings)
    sizes = pd.read_csv(folder / "sample_size.csv").set_index("estimator")
    assert pd.isna(sizes.n.unadjusted)
    assert set(sizes.reference) == {"crude"}
    assert sizes.patients_saved.ancova == sizes.n.crude - sizes.n.ancova


def test_a_population_that_flatters_its_covariates_is_warned_of(tmp_path):
    data = frame(1, n=120, ratio=(1, 1), p=30)
    data["y"] = np.random.default_rng(1).standard_normal(120)
    settings = {"estimators": ["crude", "ancova"], "reference": "crude", "effect": 0.4}
    model = {"kind": "per_arm", "terms": ["linear"]}
    folder = study(tmp_path, data, n="auto", outcome_model=model, replicates=500, **settings)
    assert "Warning: the population says" in (folder / "verdict.md").read_text()


def test_controlled_bias_is_that_of_a_hundred_times_the_replicates(tmp_path):
    data = frame(1, n=400, ratio=(1, 1))
    data["y"] += 2 * data.arm * data.x1**2  # which biases a regression in each arm
    settings = {"n": 40, "estimators": ["crude", "ancova", "anhecova"], "reference": "crude"}
    settings |= {"outcome_model": {"terms": ["linear", "splines"]}}
    short = measure(folder := study(tmp_path, data, replicates=1000, **settings), "bias_controlled")
    plain = measure(folder, "bias")
    long = measure(study(tmp_path, data, replicates=100_000, seed=12, **settings), "bias")
    assert (abs(short.value - long.value) < 4 * np.hypot(short.mcse, long.mcse)).all()
    assert (short.mcse < 0.6 * plain.mcse).all()
    assert abs(short.value.anhecova) > 4 * short.mcse.anhecova


def test_controlled_bias_is_withheld_where_replicates_fail(tmp_path):
    data = frame(1, n=400, ratio=(1, 1), sites=8)
    folder = study(
        tmp_path, data, ["site"], n=60, estimators=["crude", "unadjusted"], replicates=300
    )
    assert list(measure(folder, "bias_controlled").value.isna()) == [False, True]


def test_a_populations_warning_heads_the_verdict_and_a_note_does_not(tmp_path, monkeypatch):
    doubt, note = warning("populations.no_splines"), message("populations.no_interactions")
    fitted = FittedPopulation.of

    def with_both(trial, model, notes, **facts):
        return fitted(trial, model, [*notes, note, doubt], **facts)

    monkeypatch.setattr(FittedPopulation, "of", with_both)
    folder = study(tmp_path, frame(1, n=200, ratio=(1, 1)), estimators=["crude"])
    verdict, page = ((folder / name).read_text() for name in ("verdict.md", "report.html"))
    assert verdict.split("\n\n")[1] == f"Warning: {doubt}"
    assert str(note) not in verdict
    assert f'<p class="warning">Warning: {doubt}</p>' in page
    assert f"<li>{note}</li>" in page


@pytest.mark.parametrize(
    ("function", "primary", "sentences"),
    [
        ("rash", "rash", ["your primary analysis, rash, takes", "It is not safe: it has a type I"]),
        ("rash", None, ["use crude with", "rash would come first, but has a type I error"]),
        ("timid", None, ["use crude with", "Covariates surely cost precision here: timid needs"]),
    ],
)
def test_a_plan_says_why_it_takes_its_analysis(tmp_path, function, primary, sentences):
    timid = "\ndef timid(*trial):\n    estimate, se = rash(*trial)\n    return estimate, 3 * se\n"
    (tmp_path / "own.py").write_text(OWN + timid)
    settings = {"estimators": ["crude", {"file": "own.py", "function": function}], "sd": 1}
    settings |= {"n": [30, 110, 300], "effect": [0, 0.5], "replicates": 3000}
    settings |= {"randomization": {"scheme": "simple", "allocation": 0.47}, "primary": primary}
    data = frame(1, n=600, ratio=(1, 1)).assign(y=np.random.default_rng(1).standard_normal(600))
    folder = study(tmp_path, data, reference="crude", **settings)
    verdict, sizes = (folder / "verdict.md").read_text(), pd.read_csv(folder / "sample_size.csv")
    for sentence in [*sentences, "treating 47%"]:
        assert sentence in verdict
    assert ("not shown to be safe" in verdict) == bool(primary)
    assert sizes.n_planned[sizes.recommended].item() == sizes.n[0]
