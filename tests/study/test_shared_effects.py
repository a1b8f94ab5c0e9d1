"""Scenarios that differ only in `effect` share their estimates, where that changes no number."""

import json

import pandas as pd
import pytest
from studies import build, write_study

from semitrial.cli import main
from semitrial.estimators.methods import METHODS

CENTRED = [name for name, method in METHODS.items() if method.is_centred and not method.outcome]
ROBINCAR = {"method": "anhecova", "variance": "robincar", "name": "robincar"}


def built(folder, **changes):
    results = build(write_study(folder, **changes))
    scenarios = json.loads((results / "manifest.json").read_bytes())["scenarios"]
    rows = pd.read_parquet(results / "estimates.parquet")
    return results, rows, len({scenario["estimate"] for scenario in scenarios})


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({"estimators": [*CENTRED, ROBINCAR], "sd": 9}, 1),
        ({"outcome_model": {"kind": "observed"}, "n": 56}, 1),
        ({"estimators": ["ustat", "ols_gram"]}, 2),
        ({"contrast": "ratio"}, 2),
    ],
    ids=["centred", "observed", "not centred", "ratio"],
)
def test_an_effect_in_a_grid_has_the_estimates_that_it_has_alone(tmp_path, changes, stages):
    results, grid, count = built(tmp_path / "grid", effect=[1, 2.5], **changes)
    _, alone, _ = built(tmp_path / "alone", effect=[2.5], **changes)
    assert count == stages
    own = grid.query("effect == 2.5").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, alone, rtol=1e-10, atol=1e-10)
    assert main(["verify", str(results), "--recompute", "2"]) == 0
