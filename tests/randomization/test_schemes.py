"""Each scheme against a patient-by-patient form, and against the balance that defines it."""

from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from semitrial.base.stratification import Stratification, stratify
from semitrial.base.streams import Stream, stream
from semitrial.randomization.design import imbalance
from semitrial.randomization.schemes import SCHEMES, assign, make_design


def crossed(*counts):
    levels = np.array([*product(*map(range, counts))])
    return Stratification([f"s{code}" for code in range(len(levels))], levels)


ONE, SEVERAL = crossed(3), crossed(2, 3, 2)
BY_STRATUM = {"s2": 0.25, "s0": 0.5, "s1": 0.75}
COINS = {
    "biased_coin": ("0", "1", "0"),
    "minimization": ("0", "0", "1"),
    "hu_hu": ("0.2", "0.3", "0.5"),
}


def randomized(design, strata, count, n):
    stratum = np.random.default_rng(1).integers(len(strata.labels), size=(count, n), dtype=np.int8)
    streams = [stream(2, Stream.RANDOMIZE, index) for index in range(count)]
    return stratum, assign(design, strata, stratum, streams)


def share_in(allocation, code):
    return allocation[f"s{code}"] if isinstance(allocation, dict) else allocation


def assert_share(hits, chance):
    assert abs(np.mean(hits) - chance) < 4 * np.sqrt(chance * (1 - chance) / np.size(hits))


def plain_blocks(stratum, generator, sizes, allocation):
    coins, picks = generator.random((2, len(stratum)))
    urns, treated = {}, []
    for code, coin, pick in zip(stratum, coins, picks, strict=True):
        if not urns.get(code):
            size = sizes[int(pick * len(sizes))]
            ones = round(size * share_in(allocation, code))
            urns[code] = [1] * ones + [0] * (size - ones)
        treated.append(urns[code].pop(int(coin * len(urns[code]))))
    return treated


def leanings(stratum, treated, strata, weights):
    """Σ weight·D as each patient arrives, in exact arithmetic. `treated` may grow meanwhile."""
    overall, within, margins = map(Fraction, weights)
    counts = Counter()
    for patient, code in enumerate(stratum):
        levels = strata.levels[code].tolist()
        groups = {"all": overall, ("stratum", code): within}
        groups |= dict.fromkeys(enumerate(levels), margins / len(levels))
        yield sum(weight * counts[group] for group, weight in groups.items())
        for group in groups:
            counts[group] += 1 if treated[patient] else -1


def plain_coin(stratum, generator, strata, weights, probability):
    treated = []
    for leaning in leanings(stratum, treated, strata, weights):
        chance = probability if leaning < 0 else 1 - probability if leaning > 0 else 0.5
        treated.append(generator.random() < chance)
    return treated


def assert_matches(design, strata, plain, n=90):
    stratum, treated = randomized(design, strata, 6, n)
    for index, row in enumerate(stratum):
        assert_array_equal(treated[index], plain(row, stream(2, Stream.RANDOMIZE, index)))


@pytest.mark.parametrize("allocation", [0.5, 0.3, BY_STRATUM])
def test_simple_patient_by_patient(allocation):
    assert_matches(
        make_design("simple", allocation=allocation),
        ONE,
        lambda row, generator: [generator.random() < share_in(allocation, code) for code in row],
    )


@pytest.mark.parametrize("n", [1, 5, 90])
@pytest.mark.parametrize(
    ("strata", "sizes", "allocation"),
    [
        (ONE, [2], 0.5),
        (ONE, [6], 2 / 3),
        (ONE, [2, 4, 8], 0.5),
        (ONE, [4], BY_STRATUM),
        (ONE, [8, 4], BY_STRATUM),
        (SEVERAL, [6], 0.5),
        (SEVERAL, [3, 6], 1 / 3),
    ],
)
def test_blocks_patient_by_patient(strata, sizes, allocation, n):
    design = make_design("block", block_size=sizes, allocation=allocation)
    assert_matches(design, strata, lambda *given: plain_blocks(*given, sizes, allocation), n)


@pytest.mark.parametrize("strata", [ONE, SEVERAL])
@pytest.mark.parametrize("probability", [None, 2 / 3, 1.0])
@pytest.mark.parametrize("scheme", COINS)
def test_coins_patient_by_patient(scheme, probability, strata):
    design = make_design(scheme, probability=probability)
    chance = probability or 0.85
    assert_matches(design, strata, lambda *given: plain_coin(*given, strata, COINS[scheme], chance))


@pytest.mark.parametrize("weights", [("0.1", "0.2", "0.3"), ("3e-12", "0", "1e-12"), (5, 1, 2)])
def test_hu_hu_with_other_weights(weights):
    named = dict(zip(("overall", "stratum", "margins"), map(float, weights), strict=True))
    design = make_design("hu_hu", weights=named)
    assert_matches(design, SEVERAL, lambda *given: plain_coin(*given, SEVERAL, weights, 0.85))


def test_simple_coins_are_independent_with_their_stratums_chance():
    stratum, treated = randomized(make_design("simple", allocation=BY_STRATUM), ONE, 100, 200)
    for code in range(3):
        own, share = treated[stratum == code], share_in(BY_STRATUM, code)
        assert_share(own, share)
        assert_share(own[1:][own[:-1] == 1], share)


@pytest.mark.parametrize(("size", "allocation"), [(6, 0.5), (3, 2 / 3), (8, BY_STRATUM)])
def test_every_full_block_is_balanced(size, allocation):
    design = make_design("block", block_size=[size], allocation=allocation)
    for stratum, treated in zip(*randomized(design, ONE, 20, 100), strict=True):
        for code in range(3):
            own = treated[stratum == code]
            blocks = own[: len(own) // size * size].reshape(-1, size)
            assert set(blocks.sum(axis=1)) == {round(size * share_in(allocation, code))}


def test_every_order_of_a_block_is_as_likely_and_the_last_is_cut_short():
    _, treated = randomized(make_design("block", block_size=[4]), crossed(1), 3000, 6)
    for order in product([0, 1], repeat=4):
        if sum(order) == 2:
            assert_share((treated[:, :4] == order).all(axis=1), 1 / 6)
    assert_share(treated[:, 4] == treated[:, 5], 1 / 3)


def test_random_block_sizes():
    _, treated = randomized(make_design("block", block_size=[2, 6]), crossed(1), 3000, 40)
    assert np.abs(np.cumsum(2 * treated - 1, axis=1)).max() == 3
    # The first two agree only in a block of 6, and then with chance 2/5.
    assert_share(treated[:, 0] == treated[:, 1], 1 / 2 * 2 / 5)


@pytest.mark.parametrize("scheme", COINS)
def test_coins_lean_against_the_imbalance(scheme):
    stratum, treated = randomized(make_design(scheme), SEVERAL, 30, 150)
    rows = zip(stratum, treated, strict=True)
    sign = np.sign([[*map(float, leanings(*row, SEVERAL, COINS[scheme]))] for row in rows])
    for side, chance in ((-1, 0.85), (0, 0.5), (1, 0.15)):
        assert_share(treated[sign == side], chance)


def test_efrons_coin_reaches_its_limiting_chance_of_balance():
    # Efron (1971): after many patients, an even number, the arms are equal with chance 2 − 1/p.
    _, treated = randomized(make_design("biased_coin", probability=2 / 3), crossed(1), 2000, 200)
    assert_share(treated.sum(axis=1) == 100, 2 - 3 / 2)


def test_minimization_balances_margins_and_hu_hu_strata_too():
    def growth(scheme):
        design = make_design(scheme)
        small, large = (
            imbalance(design, SEVERAL, *randomized(design, SEVERAL, 200, n)) for n in (200, 1800)
        )
        return {kind: large[kind].mean() / small[kind].mean() for kind in small}

    # With nine times the patients, an imbalance left to chance triples and a controlled one stays.
    simple, minimization, hu_hu = map(growth, ("simple", "minimization", "hu_hu"))
    assert min(*simple.values(), minimization["stratum"]) > 2
    assert max(*hu_hu.values(), minimization["overall"], minimization["margin"]) < 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_trial_is_the_same_in_any_batch(scheme):
    stratum, treated = randomized(make_design(scheme), SEVERAL, 5, 40)
    alone = assign(make_design(scheme), SEVERAL, stratum[3:4], [stream(2, Stream.RANDOMIZE, 3)])
    assert_array_equal(alone[0], treated[3])


def test_a_stream_is_the_seed_sequence_of_its_purpose_and_replicate():
    names = ["POPULATION", "RESAMPLE", "RANDOMIZE", "COVARIATES", "PADDING", "USER_ESTIMATOR"]
    for number, name in enumerate(names):
        expected = np.random.default_rng(np.random.SeedSequence(7, spawn_key=(number, 3)))
        assert_array_equal(stream(7, Stream[name], 3).random(4), expected.random(4))


def test_only_combinations_that_occur_are_strata():
    sex, site = (np.array([1, 0, 1, 1]), ["F", "M"]), (np.array([2, 0, 1, 2]), ["a", "b", "c"])
    codes, strata = stratify([sex, site], 4)
    assert codes.tolist() == [2, 0, 1, 2]
    assert strata.labels == ["F / a", "M / b", "M / c"]
    assert strata.margins.tolist() == [[0, 2], [1, 3], [1, 4]]


@pytest.mark.parametrize(("strata", "allocation"), [(SEVERAL, 0.5), (ONE, BY_STRATUM)])
def test_imbalance_counted_plainly(strata, allocation):
    design = make_design("simple", allocation=allocation)
    stratum, treated = randomized(design, strata, 4, 20)
    found = imbalance(design, strata, stratum, treated)
    for index, row in enumerate(stratum):
        excess = 2 * (treated[index] - np.array([share_in(allocation, code) for code in row]))
        groups = {
            "overall": [row >= 0],
            "stratum": [row == code for code in range(len(strata.labels))],
            "margin": [of[row] == level for of in strata.levels.T for level in set(of)],
        }
        for kind, members in groups.items():
            expected = np.mean([abs(excess[member].sum()) for member in members])
            assert_allclose(found[kind][index], expected, atol=1e-12)
