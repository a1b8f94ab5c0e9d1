import math

import pytest

from semitrial import InputError
from semitrial.randomization.schemes import make_design


def weights(overall, stratum, margins):
    return {"weights": {"overall": overall, "stratum": stratum, "margins": margins}}


def test_settings_left_out_get_their_defaults():
    design = make_design("block", block_size=None, probability=None)
    assert (list(design.block_size), design.allocation) == ([6], 0.5)


@pytest.mark.parametrize(
    ("scheme", "settings", "message"),
    [
        ("blocks", {}, "Did you mean 'block'"),
        ("simple", {"block_size": [4]}, "block_size does not apply"),
        ("block", {"probability": 0.8}, "probability does not apply"),
        ("minimization", weights(1, 1, 1), "weights does not apply"),
        *(("simple", {"allocation": share}, "between 0 and 1") for share in (0, 1, 50, math.nan)),
        ("block", {"block_size": []}, "at least one size"),
        ("block", {"block_size": [4, 5]}, "block_size 5 .* Did you mean 4 or 6"),
        ("block", {"block_size": [0]}, "Did you mean 2 or 4"),
        ("block", {"block_size": [-2]}, "Did you mean 2 or 4"),
        ("block", {"block_size": [10**9]}, "Too many patients in a block"),
        ("block", {"allocation": {"a": 0.5, "b": 0.25}}, "Did you mean 4 or 8"),
        ("block", {"allocation": 0.67}, "exactly, such as 2/3"),
        *(("block", {"allocation": share}, "larger blocks") for share in (0.01, 1e-12, 1 - 1e-12)),
        *(
            (coin, {"allocation": 2 / 3}, "1:1")
            for coin in ("biased_coin", "minimization", "hu_hu")
        ),
        *(("biased_coin", {"probability": p}, "from 0.5 to 1") for p in (0.4, 1.1, math.nan)),
        ("hu_hu", {"weights": {"overall": 1}}, "exactly these keys"),
        *(("hu_hu", weights(0, bad, 0), "weights must") for bad in (0, -1, math.inf, math.nan)),
    ],
)
def test_impossible_designs(scheme, settings, message):
    with pytest.raises(InputError, match=message):
        make_design(scheme, **settings)


def test_allocation_follows_labels_however_they_are_spelt():
    design = make_design("simple", allocation={"no ": 0.3, "1.0": 0.6})
    assert design.shares(["1", "No"])[:, 1].tolist() == [0.6, 0.3]


@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        ({"north": 0.5}, "no share for stratum 'south'"),
        ({"north": 0.5, "soth": 0.5}, "Did you mean 'south'"),
        ({"north": 0.5, "North": 0.4, "south": 0.5}, "twice"),
    ],
)
def test_allocation_must_name_each_stratum_once(allocation, message):
    with pytest.raises(InputError, match=message):
        make_design("simple", allocation=allocation).shares(["north", "south"])
