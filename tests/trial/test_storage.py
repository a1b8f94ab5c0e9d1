"""Values that their storage changed, and covariates that are the outcome again."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from trial.support import SUFFIXES, assert_same, from_frame, load, noted, patients, save_frame

import semitrial
from semitrial.errors import InputError
from semitrial.values.rounding import plain_numbers


def jittered(values, steps=3):
    """Off by a few units in the last place."""
    values = np.asarray(values)
    units = np.random.default_rng(0).integers(-steps, steps + 1, len(values)).astype(values.dtype)
    return values + np.spacing(values) * units


def coded(precision):
    frame = patients()
    frame["arm"] = frame["arm"].map({"Drug": 0.3, "Placebo": 0.1})
    frame["site"] = frame["site"].map({"East": 1.1, "North": 1.2, "West": 1.3})
    frame.loc[:2, "score"] = 99.9
    frame.loc[3, "site"] = -9.9
    return frame.astype(dict.fromkeys(["arm", "site", "score"], precision))


CODES = {
    "treatment": {"column": "arm", "treated": "0.3", "control": "0.1"},
    "missing_codes": ["99.9", "-9.9"],
}


def assert_decoded(trial):
    assert (trial.arms, trial.strata.labels) == (["0.1", "0.3"], ["1.1", "1.2", "1.3"])
    assert trial.left_out == {"without an outcome": 3, "without a stratum": 1}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_single_precision_in_every_format(tmp_path, suffix):
    frame = coded("float32")
    if suffix not in ("dta", "parquet"):  # as after a conversion from one of those
        frame = frame.astype(dict.fromkeys(["arm", "site", "score"], float))
    trial = load(save_frame(tmp_path, frame, suffix), **CODES)
    assert_decoded(trial)
    assert noted(trial, "is the missing code 99.9")


@pytest.mark.parametrize("precision", ["float16", "float32", "Float32", "float32[pyarrow]"])
def test_short_numbers_in_a_data_frame(precision):
    assert_decoded(from_frame(coded(precision), **CODES))


@pytest.mark.parametrize(("digits", "mark"), [(8, "."), (9, "."), (12, ","), (15, ",")])
def test_single_precision_printed_as_text(tmp_path, digits, mark):
    coded("float32").to_csv(tmp_path / "t.csv", float_format=f"%.{digits}g", sep=";", decimal=mark)
    assert_decoded(load(tmp_path / "t.csv", **CODES))


@pytest.mark.parametrize("width", [3, 4, 6])
def test_sas_numbers_of_a_short_length(tmp_path, width):
    frame, path = coded(float)[["arm", "site", "score"]], tmp_path / "short.xpt"
    pyreadstat.write_xport(frame, str(path), file_format_version=5)
    data = bytearray(path.read_bytes())
    start = data.index(b"HEADER RECORD*******OBS") + 80
    body = (
        np.frombuffer(bytes(data[start:]), np.uint8)[: 360 * 8].reshape(-1, 8)[:, :width].tobytes()
    )
    for column in range(3):
        data[640 + 140 * column + 5], data[640 + 140 * column + 87] = width, column * width
    path.write_bytes(data[:start] + body + b" " * (-len(body) % 80))
    assert_decoded(load(path, continuous=[], categorical=[], **CODES))


def test_plain_numbers_are_left_alone():
    cells = [0.1, 0.1000001, 99.875, 1234.0625, 2.0**-10, 1e-13, "1001.000001", "0.50", 1 / 3]
    assert plain_numbers(cells) == {}
    frame = patients()
    frame.loc[:1, "score"] = [99.90001, 99.89999]
    assert not from_frame(frame, missing_codes=["99.9"]).left_out


def test_levels_that_differ_by_rounding_are_one():
    frame = patients()
    site = frame["site"].map({"East": 0, "North": 1 / 3, "West": 0.7})
    site = np.where(site == 0, np.resize([0, 0.1 + 0.2 - 0.3], 120), jittered(site))
    trial = from_frame(frame.assign(site=site))
    assert_same(trial, from_frame(frame))
    assert noted(trial, "only by rounding")
    given = frame["score"], frame["arm"] == "Drug"
    assert semitrial.estimate(*given, site).se == semitrial.estimate(*given, frame["site"]).se


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(
    ("values", "reason"),
    [((5.1, 5.1, 5.1), "is constant"), ((5.1, -7.3, 900.7), "repeats the strata")],
)
def test_rounding_is_no_covariate(precision, values, reason):
    frame = patients()
    extra = frame["site"].map(dict(zip(["East", "North", "West"], values, strict=True)))
    frame["extra"] = jittered(extra.astype(precision), 1)
    assert from_frame(frame, continuous=["age", "extra"]).dropped == {"extra": reason}


def test_what_a_subtraction_leaves_is_constant_but_small_units_and_large_offsets_are_not():
    frame = patients()
    frame["zero"] = frame["score"] + frame["baseline"] - frame["baseline"] - frame["score"]
    frame["tiny"], frame["far"] = frame["baseline"] * 1e-15, frame["baseline"] + 1e9
    assert frame["zero"].nunique() > 1
    assert from_frame(frame, continuous=["zero", "tiny", "far"]).dropped == {"zero": "is constant"}


def test_rounding_in_one_stratum_changes_no_estimate():
    frame = patients()
    exact = frame["baseline"].where(frame["site"] != "East", 20.1)
    noisy = exact.where(frame["site"] != "East", jittered(exact))
    settings = {"outcome": "score", "treatment": "arm", "treated": "Drug", "strata": "site"}
    first, second = (
        semitrial.analyze(frame.assign(x=x), continuous="x", **settings).estimates["estimate"]
        for x in (exact, noisy)
    )
    np.testing.assert_allclose(first, second, rtol=1e-10)


def test_an_outcome_that_is_binary_or_constant_but_for_rounding():
    frame = patients()
    events = np.where(frame["score"] > 20, jittered(np.ones(120)), 0)
    assert from_frame(frame.assign(score=events)).kind.name == "binary"
    with pytest.raises(InputError, match="same for every patient"):
        from_frame(frame.assign(score=jittered(np.full(120, 2.3))))


def test_two_arms_with_one_label_are_named_by_code(tmp_path):
    frame, path = patients(), tmp_path / "trial.sav"
    frame["arm"] = np.resize([1.0, 2.0, 3.0], 120)
    labels = {"arm": {1: "Placebo", 2: "Drug", 3: "drug"}}
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    with pytest.raises(InputError, match="several codes have the label 'Drug'"):
        load(path)
    trial = load(path, treatment={"column": "arm", "treated": "2", "control": "Placebo"})
    assert (trial.arms, trial.left_out) == (["Placebo", "Drug (2)"], {"in another arm": 40})


def test_a_copy_of_the_outcome_is_no_covariate():
    frame = patients()
    again = (32 + 1.8 * frame["score"]).astype("float32").where(frame.index > 3)
    with pytest.raises(InputError, match="'again' is a copy of the outcome"):
        from_frame(frame.assign(again=again), continuous=["again"])
    events = frame["score"] > 20
    with pytest.raises(InputError, match="'smoker' is a copy of the outcome"):
        from_frame(frame.assign(score=events, smoker=np.where(events, "cured", "ill")))


def test_a_rare_category_may_fall_on_the_one_event():
    one = pd.Series(np.arange(120) == 7)
    assert from_frame(patients().assign(score=one, smoker=one)).variables.indicators == [
        "smoker=TRUE"
    ]
