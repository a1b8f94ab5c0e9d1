"""The schemes with more than two arms."""

from collections import Counter

import numpy as np
import pytest
from randomization.test_schemes import COINS, SEVERAL, assert_share, crossed, randomized

import semitrial
from semitrial import InputError
from semitrial.randomization.design import imbalance
from semitrial.randomization.schemes import make_design


@pytest.mark.parametrize("ratio", [(1, 1, 1), (2, 1, 1), (1, 3), (1,) * 10])
def test_blocks_hold_the_ratio_and_every_place_has_its_chances(ratio):
    design = make_design("block", allocation=ratio)
    (size,), shares = design.block_size, np.divide(ratio, sum(ratio))
    _, arm = randomized(design, crossed(1), 1500, 2 * size)
    for code, share in enumerate(shares):
        assert set((arm == code).reshape(-1, size).sum(axis=1)) == {round(size * share)}
        for place in (0, size - 1):
            assert_share(arm[:, place] == code, share)


def test_simple_draws_each_arm_with_its_share():
    _, arm = randomized(make_design("simple", allocation=(3, 1, 2)), SEVERAL, 50, 200)
    for code, share in enumerate([3 / 6, 1 / 6, 2 / 6]):
        assert_share(arm == code, share)


@pytest.mark.parametrize("scheme", COINS)
def test_coins_favour_the_arm_that_leaves_the_least_variance(scheme):
    """Pocock and Simon's rule, by trying each arm: the best gets 0.85, and ties share it."""
    stratum, arm = randomized(make_design(scheme, allocation=(1, 1, 1, 1)), SEVERAL, 40, 120)
    overall, within, margins = map(float, COINS[scheme])
    hits = {ties: [] for ties in range(1, 5)}
    for codes, arms in zip(stratum, arm, strict=True):
        counts = Counter()
        for code, chosen in zip(codes.tolist(), arms.tolist(), strict=True):
            groups = {"all": overall, code: within}
            groups |= dict.fromkeys(enumerate(SEVERAL.levels[code].tolist()), margins / 3)
            left = [
                sum(
                    w * np.var([counts[g, a] + (a == tried) for a in range(4)])
                    for g, w in groups.items()
                )
                for tried in range(4)
            ]
            best = np.isclose(left, min(left))
            hits[best.sum()].append(best[chosen])
            counts.update((group, chosen) for group in groups)
    for ties in (1, 2, 3):
        assert_share(hits[ties], 0.85 + (ties - 1) * 0.05)
    assert_share(arm == 0, 1 / 4)


def test_imbalance_adds_up_the_arms():
    design, arm = make_design("simple", allocation=(2, 1, 1)), np.array([[0, 0, 0, 0, 0, 1, 1, 1]])
    assert imbalance(design, crossed(1), 0 * arm, arm)["overall"] == [1 + 1 + 2]


@pytest.mark.parametrize(
    ("ratio", "size"), [((1, 1, 1), 6), ((1, 1, 1, 1), 8), ((2, 2, 1), 10), ((0.25, 0.5), 6)]
)
def test_the_default_block(ratio, size):
    assert make_design("block", allocation=ratio).block_size == (size,)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"ratio": [2, 1, 1], "block_size": 6},
            "cannot hold allocation 2:1:1. Did you mean 4 or 8",
        ),
        ({"ratio": [2, 1, 1], "scheme": "minimization"}, "1:1 allocation only"),
        ({"ratio": [1, 0, 1]}, "above 0"),
        ({"ratio": [1, 2**0.5]}, "whole numbers"),
        ({"ratio": [1] * 11}, "Too many arms"),
        ({"ratio": "2:1"}, "must be a list"),
        ({"ratio": [1, 1], "allocation": 2 / 3}, "not both"),
    ],
)
def test_impossible_ratios(settings, message):
    with pytest.raises(InputError, match=message):
        semitrial.randomize(np.zeros(8), **settings)


@pytest.mark.parametrize("scheme", ["simple", "block"])
def test_a_ratio_of_two_is_the_share_treated(scheme):
    by_ratio, by_share = (
        semitrial.randomize(np.arange(90) % 2, scheme, seed=1, **given)
        for given in ({"ratio": [1, 2]}, {"allocation": 2 / 3})
    )
    assert list(by_ratio) == list(by_share)
