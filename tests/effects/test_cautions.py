"""Each warning on both sides of its threshold."""

import numpy as np
import pandas as pd
import pytest
from generated import frame
from trial.support import DATA

import semitrial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = {"outcome": "y", "treatment": "arm", "treated": 1}
KNOWN = {"outcome": "y", "treatment": "arm", "treated": "Drug", "strata": "site"}


def told(trial, word, **options):
    found = semitrial.analyze(trial, **ROLES | options).warnings
    assert len(found) == len(set(found))
    matching = [warning for warning in found if word in warning]
    assert len(matching) <= 1
    return "".join(matching)


def balanced(strata, each):
    n = 2 * strata * each
    y, x = np.random.default_rng(1).normal(size=(2, n))
    return pd.DataFrame(
        {"y": y, "x": x, "arm": np.arange(n) % 2, "site": np.arange(n) // (2 * each)}
    )


def test_sites_of_four_keep_their_numbers_and_name_ancova():
    trial = pd.read_csv(DATA / "inputs/sites_of_four.csv")
    found = semitrial.analyze(trial, **KNOWN)
    rows = found.estimates.set_index("method")
    assert rows.se["ustat"] == pytest.approx(0.44258, abs=5e-6)
    assert (rows.estimate["ancova"], rows.se["ancova"]) == pytest.approx(
        (-0.4673, 0.51277), abs=5e-5
    )
    (warning,) = found.warnings
    assert "ustat, unadjusted and ols cannot be trusted" in warning
    assert "Use ancova" in warning
    assert semitrial.analyze(trial, **KNOWN, method="ancova").warnings == []
    with pytest.warns(UserWarning, match="strata are small"):
        semitrial.estimate(trial.y, trial.arm == "Drug", trial.site)


@pytest.mark.parametrize(
    ("strata", "each", "cause"),
    [(10, 7, "strata are"), (10, 8, ""), (1, 19, "trial is"), (1, 20, "")],
)
def test_small_strata(strata, each, cause):
    warning = told(balanced(strata, each), "small", strata="site")
    assert cause in warning
    assert bool(warning) == bool(cause)


def test_pooling_lifts_the_warning_of_small_strata():
    assert not told(balanced(10, 4), "small", strata="site", pool_strata=20)


@pytest.mark.parametrize(
    ("strata", "each", "p", "is_told"),
    [(10, 9, 0, True), (10, 10, 0, False), (1, 49, 4, True), (1, 50, 4, False), (1, 19, 0, True)],
)
def test_many_coefficients(strata, each, p, is_told):
    trial, names = balanced(strata, each), [f"x{index}" for index in range(p)]
    trial[names] = np.random.default_rng(2).normal(size=(len(trial), p))
    options = {"strata": "site", "continuous": names}
    warning = told(trial, "coefficient", method=["ancova", "ancova:robincar"], **options)
    assert ("variance of ancova:robincar does" in warning) == bool(warning) == is_told


@pytest.mark.parametrize(("pairs", "is_told"), [(12, False), (13, True)])
def test_lone_patients(pairs, is_told):
    trial = balanced(1, 50).assign(site=np.minimum(np.arange(100) // 2, pairs))
    assert bool(told(trial, "alone", strata="site", method="anhecova")) == is_told
    assert not told(trial, "alone", strata="site", method="ancova")


@pytest.mark.parametrize(("variance", "word"), [("hc2", "alone"), ("robincar", "coefficients")])
def test_estimate_warns_of_sites_of_two(variance, word):
    trial = balanced(1, 50).assign(site=np.minimum(np.arange(100) // 2, 40))
    with pytest.warns(UserWarning, match=word):
        semitrial.estimate(trial.y, trial.arm, trial.site, method="anhecova", variance=variance)


def test_the_file_with_few_events():
    found = semitrial.analyze(pd.read_csv(DATA / "inputs/few_events.csv"), **KNOWN)
    assert sum("too few events" in warning for warning in found.warnings) == 1


@pytest.mark.parametrize(("events", "is_told"), [(9, True), (10, False), (90, False), (91, True)])
def test_few_events(events, is_told):
    trial = balanced(1, 100)
    trial["y"] = np.where(trial.arm == 1, trial.index < 2 * events, trial.index < 100)
    warning = told(trial, "too few events", method="crude")
    assert (f"the events are {events} of 100 in '1'," in warning) == bool(warning) == is_told


@pytest.mark.parametrize(("hat", "is_told"), [(0.48, False), (0.52, True), (0.73, True)])
@pytest.mark.parametrize("each", [11, 100])
def test_high_leverage(hat, is_told, each):
    trial = balanced(1, each)
    rest, n = trial.x[1:] - trial.x[1:].mean(), 2 * each
    far = np.sqrt(hat * (rest**2).sum() * n**2 / ((n - 1) * (n - 1 - n * hat)))
    trial["x"] = np.r_[far, rest]
    warning = told(trial, "has the leverage", continuous="x")
    assert (f"leverage {hat}" in warning) == bool(warning) == is_told
    assert not told(trial, "has the leverage", continuous="x", method="ancova")


def test_a_rare_indicator_is_not_high_leverage():
    trial = balanced(1, 100)
    assert not told(trial.assign(rare=trial.index == 0), "has the leverage", categorical="rare")


@pytest.mark.parametrize(
    ("missing", "start"),
    [
        ((9, 9), ""),
        ((10, 10), "Many outcomes are missing: 10 of 100 (10%) in '0'"),
        ((0, 4), ""),
        ((0, 6), "Outcomes are missing unequally"),
        ((30, 2), "Many outcomes are missing, and unequally so"),
    ],
)
def test_missing_outcomes(missing, start):
    trial = balanced(1, 100)
    trial.loc[trial.index // 2 < np.take(missing, trial.arm), "y"] = np.nan
    warning = told(trial, "missing")
    assert warning.startswith(start)
    assert bool(warning) == bool(start)


def test_an_ordinary_trial_has_no_warning():
    trial = frame(1, n=400, ratio=(1, 1))
    assert not told(trial, "", strata="site", continuous=["x1", "x2", "x3"])
