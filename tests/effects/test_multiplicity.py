"""Holm's and Dunnett's tests of several arms, against SciPy, statsmodels and Dunnett's tables."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

import semitrial
from semitrial.analysis.multiplicity import dunnett, dunnett_critical, rejected

ARM = np.repeat([0, 1, 2, 3], [30, 12, 20, 16])
TRIAL = pd.DataFrame({"arm": ARM, "y": np.random.default_rng(1).normal(0.25 * ARM)})
OPTIONS = {"outcome": "y", "treatment": "arm", "treated": [1, 2, 3], "control": 0}


def scipys(treated, **options):
    return stats.dunnett(*treated, control=TRIAL.y[ARM == 0], rng=1, **options).pvalue


def test_dunnetts_p_values_are_scipys():
    options = OPTIONS | {"method": "crude:model", "margin": -0.3}
    found = semitrial.analyze(TRIAL, multiplicity="dunnett", **options).estimates
    treated = [TRIAL.y[arm == ARM] for arm in (1, 2, 3)]
    # SciPy integrates by quasi-Monte Carlo, to about this error.
    assert_allclose(found.p_dunnett, scipys(treated), atol=5e-4)
    beyond = scipys([y + 0.3 for y in treated], alternative="greater")
    assert_allclose(found.p_noninferiority_dunnett, beyond, atol=5e-4)


@pytest.mark.parametrize(
    ("arms", "df", "tabled"), [(2, math.inf, 2.21), (3, 10, 2.76), (5, 20, 2.73), (9, 5, 3.97)]
)
def test_the_critical_values_are_those_of_dunnetts_table(arms, df, tabled):
    assert dunnett_critical(0.95, df, (1,) * (arms + 1), True) == pytest.approx(tabled, abs=0.005)


@pytest.mark.parametrize("df", [2, 30, 1e6, math.inf])
@pytest.mark.parametrize("t", [0.3, 2, 6])
def test_with_one_arm_it_is_the_t_test(t, df):
    assert dunnett(-t, df, [1, 3]) == pytest.approx(2 * stats.t.sf(t, df), rel=1e-5)
    assert dunnett(-t, df, [1, 3], False) == pytest.approx(stats.t.sf(-t, df), rel=1e-5)


@pytest.mark.parametrize("side", [0, -1])
def test_a_batch_rejects_as_each_trials_p_values_do(side):
    generator = np.random.default_rng(2)
    t, df = generator.normal(-2, 1, (60, 3)), generator.uniform(15, 60, (60, 3))
    t[0, 0] = df[0, 0] = np.nan
    p = np.nan_to_num(2 * stats.t.sf(-t if side else abs(t), df), nan=1)
    exact = np.vectorize(lambda t, df: dunnett(-t, df, [2, 1, 1, 1], not side))(t, df)
    expected = {
        "none": p < 0.05,
        "holm": [multipletests(np.minimum(row, 1), method="holm")[0] for row in p],
        "dunnett": exact < (0.025 if side else 0.05),
    }
    for method, rejections in expected.items():
        assert_array_equal(rejected(t, df, 0.95, method, [2, 1, 1, 1], side), rejections)


@pytest.mark.parametrize(
    ("given", "named"), [(None, "Holm"), ("holm", "Holm"), ("dunnett", "Dunnett"), ("none", None)]
)
def test_the_report_headlines_the_chosen_adjustment(tmp_path, given, named):
    page = tmp_path / "page.html"
    semitrial.analyze(TRIAL, multiplicity=given, method="crude", report=page, **OPTIONS)
    assert [name for name in ("Holm", "Dunnett") if name in page.read_text()] == [named] * bool(
        named
    )
