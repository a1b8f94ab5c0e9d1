"""`--margin` and `--test randomization`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from generated import frame
from scipy import stats
from statsmodels.stats.weightstats import ttost_ind

import semitrial

ROLES = ["--outcome", "y", "--treatment", "arm", "--treated", "1"]
TEST = ["--test", "randomization"]


@pytest.fixture
def saved(tmp_path):
    def save(trial):
        trial.to_csv(tmp_path / "trial.csv", index=False)
        return [tmp_path / "trial.csv", *ROLES]

    return save


@pytest.mark.parametrize(
    ("words", "side"),
    [
        (["--margin", "-0.4"], 1),
        (["--margin", "0.4", "--better", "higher"], 1),
        (["--margin", "+0.4"], 2),
        (["--margin", "0.4", "--better", "lower"], 2),
    ],
)
def test_the_margin_gives_one_of_statsmodels_two_one_sided_tests(saved, result, words, side):
    trial = frame(1, ratio=(1, 1))
    found = result(*saved(trial), "--method", "crude:model", *words)
    expected = ttost_ind(trial.y[trial.arm == 1], trial.y[trial.arm == 0], -0.4, 0.4)[side][1]
    assert found["estimates"][0]["p_noninferiority"] == pytest.approx(expected, rel=1e-9)
    assert (
        found["margin"]
        == [{"bound": -0.4, "better": "higher"}, {"bound": 0.4, "better": "lower"}][side - 1]
    )


@pytest.mark.parametrize(("end", "better"), [("ci_low", "higher"), ("ci_high", "lower")])
def test_a_ratios_margin_at_the_intervals_end_is_just_significant(
    saved, result, output, end, better
):
    trial = frame(2, n=200, ratio=(1, 1), binary=True)
    words = [*saved(trial), "--method", "logistic", "--contrast", "ratio", "--level", "0.999"]
    margin = result(*words)["estimates"][0][end]
    found = result(*words, "--margin", margin)
    assert found["estimates"][0]["p_noninferiority"] == pytest.approx(0.0005)
    assert f"{better.title()} outcomes are better" in output(*words, "--margin", margin).out
    options = {"method": "logistic", "contrast": "ratio", "margin": margin}
    in_python = semitrial.analyze(trial, outcome="y", treatment="arm", treated=1, **options)
    assert in_python.estimates.p_noninferiority[0] == pytest.approx(0.0005)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--margin", "2"], "does not say which way is worse. Set --better"),
        (["--margin", "-2", "--better", "lower"], "Did you mean --margin 2?"),
        (["--margin", "1.25", "--better", "higher", "--contrast", "ratio"], "--margin 0.8?"),
        (["--margin", "-0.2", "--contrast", "ratio"], "a ratio other than 1"),
        (["--margin", "0"], "a number but 0"),
        (["--margin", "10%"], "not '10%'"),
        (["--margin", "-2", "--level", "0.05"], "such as 0.95, not 0.05"),
        (["--better", "lower"], "which needs a --margin"),
        (TEST, "needs the trial's own --scheme"),
        ([*TEST, "--scheme", "block"], "needs the trial's own --block-size"),
        ([*TEST, "--scheme", "simple", "--ratio", "1:1:1"], "each of the 2 arms"),
        ([*TEST, "--scheme", "simple", "--draws", "5"], "--draws is a whole number from 100"),
        (
            [*TEST, "--scheme", "simple", "--seed", "-1"],
            "--seed: must be greater than or equal to 0",
        ),
        (["--scheme", "simple"], "--scheme is for --test randomization"),
    ],
)
def test_bad_options(saved, error, words, cause):
    assert cause in error(*saved(frame(3, ratio=(1, 1))), *words)


def test_a_risk_differences_margin_is_a_share(saved, error, result):
    trial = frame(3, ratio=(1, 1))
    words = [*saved(trial.assign(y=(trial.y > trial.y.median()) * 1)), "--method", "crude"]
    assert "give +0.1." in error(*words, "--margin", "10", "--better", "lower")
    assert "between -1 and 1, not -1." in error(*words, "--margin", "-1")
    assert result(*words, "--margin", "-0.99")["margin"]
    assert result(*words, "--margin", "2", "--contrast", "ratio")["margin"]


def chance_in_blocks(arms, site):
    """Up to a constant: every order of a block of four is as likely."""
    return all(
        arms[site == code][at : at + 4].sum() == 2
        for code in (0, 1)
        for at in range(0, (site == code).sum(), 4)
    )


def chance_by_minimization(arms, site):
    chance, lead = 1.0, [0, 0]
    for arm, code in zip(arms, site, strict=True):
        treat = 0.5 - 0.2 * np.sign(lead[code])
        chance *= treat if arm else 1 - treat
        lead[code] += 2 * arm - 1
    return chance


@pytest.mark.parametrize(
    ("scheme", "chance"),
    [
        (["block", "--block-size", "4"], chance_in_blocks),
        (["minimization", "--probability", "0.7"], chance_by_minimization),
        (["simple", "--ratio", "1:2"], lambda arms, _: 2.0 ** arms.sum()),
    ],
    ids=["block", "minimization", "simple"],
)
def test_the_randomization_test_is_full_enumeration(saved, result, scheme, chance):
    """One patient has no outcome, but took a place in the randomization."""
    site = np.array([0, 1, 0, 0, 1, 0, 0, 1, 0, 1, 0, 0])
    arm = np.array([1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 1, 0])
    y = np.random.default_rng(4).normal(size=12) + 0.8 * arm
    y[2], seen = np.nan, np.arange(12) != 2

    def statistic(arms):
        own = [y[seen & (arms == code)] for code in (0, 1)]
        return np.nan if min(map(len, own)) < 2 else abs(stats.ttest_ind(*own, equal_var=False)[0])

    every = [arms for arms in np.array([*product((0, 1), repeat=12)]) if chance(arms, site)]
    weights, values = np.array([(chance(arms, site), statistic(arms)) for arms in every]).T
    expected = weights[values >= statistic(arm) - 1e-9].sum() / weights[~np.isnan(values)].sum()

    trial = pd.DataFrame({"y": y, "arm": arm, "site": site})
    words = ["--strata", "site", "--method", "crude", *TEST, "--draws", 40_000, "--scheme", *scheme]
    found = result(*saved(trial), *words)
    (row,) = found["estimates"]
    error = np.sqrt(expected * (1 - expected) / 40_000)
    assert row["p_randomization_mcse"] == pytest.approx(error, rel=0.1)
    assert row["p_randomization"] == pytest.approx(expected, abs=3.5 * error)
    assert not any("out of balance" in warning for warning in found["warnings"])


def test_the_seed_is_stated_and_fixes_the_p_value(saved, result, output):
    trial = frame(5, n=120)
    words = [
        *saved(trial),
        "--treated",
        "2",
        "--control",
        "0",
        "--strata",
        "site",
        "--continuous",
        "x1",
    ]
    words += [
        "--method",
        "ancova",
        *TEST,
        "--scheme",
        "block",
        "--block-size",
        "6",
        "--draws",
        "4000",
    ]
    first, again, other = (result(*words, "--seed", seed)["estimates"] for seed in (7, 7, 8))
    assert first == again != other
    assert "4,000 times, from seed 7" in " ".join(output(*words, "--seed", 7).out.split())
    # With 120 patients, it is near the t-test's.
    expected = (
        smf.ols("y ~ C(arm) + C(site) + x1", trial).fit(cov_type="HC2", use_t=True).pvalues[1:3]
    )
    for row, p in zip(first, expected, strict=True):
        assert row["p_randomization"] == pytest.approx(
            p, abs=0.01 + 4 * row["p_randomization_mcse"]
        )


def test_rows_out_of_order_and_arms_left_out_are_told(saved, result, error):
    words = [*TEST, "--scheme", "minimization", "--draws", "500", "--strata", "site"]
    found = result(*saved(frame(6, ratio=(1, 1)).sort_values("arm")), *words)
    assert any("rows are in order of randomization" in warning for warning in found["warnings"])
    assert "also has '2'. Name each with --treated" in error(
        *saved(frame(6)), "--control", "0", *words
    )
