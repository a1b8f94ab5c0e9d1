"""Released studies keep their draws exactly, and their estimates to 1e-10."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from released.cases import CASES, FROZEN, built, draws, estimates, stored

TOLERANCE = 1e-10


def frozen(name, case):
    table = pd.read_csv(FROZEN / name)
    return table[table.pop("case") == case].reset_index(drop=True)


def assert_same_fit(folder, case):
    (population,) = stored(folder, "fit")
    expected = frozen("fitted_means.csv", case)
    found = population.iloc[expected.pop("patient")][list(expected)]
    np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE)
    (path,) = folder.parent.glob("stages/fit/*/*.parquet")
    fits = json.loads(pq.read_metadata(path).metadata[b"semitrial"])["facts"]["fits"]
    for arm, expected in zip(
        fits, json.loads((FROZEN / "fits.json").read_text())[case], strict=True
    ):
        assert {key: arm[key] for key in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_a_released_study(case, tmp_path):
    folder = built(case, tmp_path)
    assert draws(folder) == json.loads((FROZEN / "draws.json").read_text())[case]

    found, expected = estimates(folder), frozen("estimates.csv", case).fillna({"failure": ""})
    for column in ("scenario", "replicate", "estimator", "failure"):
        assert list(found[column]) == list(expected[column])
    size = np.fmax(expected.estimate.abs(), expected.se).fillna(1)
    for column in ("estimate", "se", "truth"):
        np.testing.assert_allclose(
            found[column] / size, expected[column] / size, rtol=0, atol=TOLERANCE
        )

    if case in ("table1", "indo"):
        assert_same_fit(folder, case)
    if case == "table1":
        measures = pd.read_csv(folder / "performance.csv")
        expected = pd.read_csv(FROZEN / "table1_performance.csv")
        measures = measures[measures.measure.isin(expected.measure)].reset_index(drop=True)
        pd.testing.assert_frame_equal(measures, expected, rtol=1e-8, atol=TOLERANCE)
