"""Populations, studies and plans of a count."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from count_trials import SECTION, batch, drawn, table
from numpy.testing import assert_allclose
from scipy import stats
from studies import build, write_study

from semitrial.cli import main
from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError
from semitrial.estimators.spec import Covariates
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.closed_form import Assumptions
from semitrial.outcomes.count.model import poisson_quantiles
from semitrial.planning.closed_form import linear_models
from semitrial.planning.reestimation import Rule, reestimate
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.truth import Conditions
from semitrial.study.loading import load_study
from semitrial.study.one_trial import analyse_trial

OWN = """
import numpy as np

def totals(outcome, treatment, strata, covariates, count, exposure):
    rates = np.bincount(treatment, count) / np.bincount(treatment, exposure)
    return np.log(rates[1] / rates[0]), 1.0
"""
Z = stats.norm.ppf(0.975) + stats.norm.ppf(0.8)


def study(folder, source, **keys):
    source.to_csv(folder / "trial.csv", index=False)
    treatment = SECTION["treatment"] | {"treated": [*map(str, range(1, source.arm.max() + 1))]}
    keys = {"estimators": ["crude", "negbin"], "reference": "crude", "batch_size": None} | keys
    return write_study(folder, trial=SECTION | {"treatment": treatment}, **keys)


def test_poisson_quantiles_are_scipys():
    generator = np.random.default_rng(1)
    chance, mean = generator.random(4000), np.exp(generator.uniform(-6, 10, 4000))
    error = poisson_quantiles(chance, mean) - stats.poisson.ppf(chance, mean)
    assert not error[mean <= 100].any()
    assert np.abs(error).sum() <= 2


@pytest.mark.parametrize(("contrast", "effect"), [("ratio", 0.6), ("difference", -0.5)])
def test_a_population_has_its_stated_rates_and_the_real_variance(tmp_path, contrast, effect):
    source = table(3000, ratio=0.8)
    population = calibrate(load_study(study(tmp_path, source)).source.trial, None, "residuals")
    assert population.model.dispersion == pytest.approx(0.6, abs=0.12)
    real = population.trial.reduced.outcome
    signal, noise = population.model.signal_and_noise([0, 0])
    expected = np.mean([real[source.arm == arm].var() for arm in (0, 1)])
    assert (signal.var(axis=1) + noise).mean() == pytest.approx(expected, rel=0.02)

    conditions, n = Conditions.of(population, CONTRASTS[contrast], effect), 400_000
    model, means = conditions.model, conditions.means
    assert CONTRASTS[contrast].of(np.array(means)) == pytest.approx(
        CONTRASTS[contrast].on_scale(effect)
    )
    draws, arm = population.draw(np.random.default_rng(2), n), np.arange(n) % 2
    shifted = zip(model.predictors, conditions.shifts, strict=True)
    potential = [model.potential(draws, 0, p[draws["patient"]] + shift) for p, shift in shifted]
    outcome = model.observe(draws, potential, arm)
    assert outcome["count"].min() == (outcome["count"] % 1).max() == 0
    assert np.isin(outcome["exposure"], population.trial.outcome["exposure"]).all()
    values, (signal, noise) = (
        population.kind.pseudo_outcomes(outcome, arm),
        conditions.signal_and_noise,
    )
    for code, variance in enumerate(signal.var(axis=1) + noise):
        y = values[arm == code]
        assert abs(y.mean() - means[code]) < 3 * stats.sem(y)
        assert abs(y.var() - variance) < 3 * stats.sem((y - y.mean()) ** 2)


@pytest.mark.parametrize("keys", [{"effect": 0.7}, {"outcome_model": {"kind": "observed"}}])
def test_three_arms_replay_with_an_own_estimator(tmp_path, capsys, keys):
    (tmp_path / "own.py").write_text(OWN)
    own = {"file": "own.py", "function": "totals", "contrast": "ratio"}
    keys |= {"n": 120, "replicates": 4, "estimators": ["crude", "negbin", "ustat", own]}
    folder = build(study(tmp_path, table(150, arms=3), **keys), renders=True)
    stored = pd.read_parquet(folder / "estimates.parquet")
    assert_allclose(stored.truth, np.log(keys.get("effect", 1)))
    by_name = stored.groupby("estimator").estimate
    assert_allclose(by_name.get_group("totals"), by_name.get_group("crude"), atol=1e-12)

    assert main(["replay", str(folder), "--replicate", "2"]) == 0
    printed = capsys.readouterr()
    (path := tmp_path / "replayed.csv").write_text(printed.out)
    command = shlex.split(printed.err.split("semitrial analyze FILE")[1].splitlines()[0])
    assert main(["analyze", str(path), *command, "--format", "csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = stored.query("replicate == 2 and estimator != 'totals'").estimate
    assert_allclose(np.sort(np.log(found.estimate)), np.sort(expected), rtol=1e-9)


def test_a_plan_from_a_large_source_gives_the_textbook_size(tmp_path):
    source = table(6000, slope=0, dispersion=0.6).assign(years=1, site=0)
    source["y"] = stats.nbinom.ppf((source.index // 2 + 0.5) / 3000, 1 / 0.6, 1 / (1 + 0.6 * 2))
    keys = {"effect": 0.6, "n": "auto", "replicates": 3000, "terms": [], "assurance": 0.8}
    sizes = pd.read_csv(build(study(tmp_path, source, **keys)) / "sample_size.csv")
    textbook = 2 * (1 / 2 + 1 / 1.2 + 2 * 0.6) * (Z / np.log(0.6)) ** 2
    assert_allclose(sizes.n_formula, textbook + 2, rtol=0.01)  # The t-test needs two more.
    assert_allclose(sizes.n, textbook, rtol=0.07)
    assert (sizes.n_assured > sizes.n).all()


def test_a_blinded_reestimation_finds_the_size_from_the_pooled_counts():
    columns = drawn((1, 200_000), 3, ratio=0.7, slope=0)
    assumed = Assumptions(CONTRASTS["ratio"], 0.7, 1, np.array([0.5, 0.5]), 1, 0.95, 0.8, 9)
    rule = Rule.of("count", assumed, 0.5, 300, 300, 2)
    years = columns["years"]
    spread = 0.6 * 1.04 * (years**2).mean() / years.mean() ** 2  # 1.04 is from the sites
    variance = 2 * sum(1 / (rate * years.mean()) + spread for rate in (2, 1.4))
    needed = reestimate(rule, batch(columns), 0).needed[0]
    assert 1 < needed / (variance * (Z / np.log(0.7)) ** 2) < 1.07


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcome_model": {"kind": "per_arm"}}, "per_arm is not for a count outcome"),
        ({"outcome_model": {"noise": "normal"}}, "always a negative binomial draw"),
        ({"outcome_model": {"kind": "observed"}, "effect": 0.7}, "no effect but the null"),
        ({"resample": "once"}, "no exact true effect"),
        ({"effect": 0.7, "sd": 2}, "sd: is not for a count outcome"),
        ({"contrast": "difference", "effect": -5}, "effect -5 is impossible"),
        ({"contrast": "difference", "effect": 0, "margin": "-5"}, "below 0"),
    ],
)
def test_a_study_that_cannot_be_right_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        StageGraph(load_study(study(tmp_path, table(100), **keys)), tmp_path).check()


@pytest.mark.parametrize("sites", [2, 12])
def test_the_formula_credits_negbin_with_its_own_precision(tmp_path, sites):
    source = table(2000, slope=1).assign(site=lambda rows: rows.index // 2 % sites)
    file = load_study(path := study(tmp_path, source, estimators=["ancova", "negbin"]))
    linear, own = linear_models(file.source.trial, file.estimators, Covariates(("linear",)))
    ancova, negbin = (each.se for each in analyse_trial({"file": str(path)}).effects)
    assert own.variance_ratio / linear.variance_ratio == pytest.approx((negbin / ancova) ** 2, 0.02)
    assert own.variance_ratio < 0.7 * linear.variance_ratio
    assert np.corrcoef(own.left.squares, source.y)[0, 1] > 0.1  # They are in the patients' order.
