"""Studies and plans of a time to event, from the study file to its outputs."""

import io
import json
import math
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.power import NormalIndPower
from studies import build, write_study
from timed import colon, loaded, section, smoking, veteran

from semitrial.cli import main
from semitrial.engine.graph import StageGraph
from semitrial.engine.stages.randomize import randomize
from semitrial.errors import InputError
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.survival.closed_form import schoenfeld_events
from semitrial.randomization.schemes import make_design
from semitrial.simulation.populations.fitted import observed_population
from semitrial.simulation.scenario import Simulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.study.loading import load_study

OWN = """
import numpy as np
from statsmodels.duration.hazard_regression import PHReg

def means(outcome, treatment, strata, covariates):
    arms = [outcome[treatment == arm] for arm in (0, 1)]
    return arms[1].mean() - arms[0].mean(), np.sqrt(sum(y.var(ddof=1) / len(y) for y in arms))

def cox(outcome, treatment, strata, covariates, time, event):
    fit = PHReg(time, 1.0 * treatment[:, None], event).fit()
    return fit.params[0], fit.bse[0]
"""


def study(folder, table, **keys):
    table.to_csv(folder / "trial.csv", index=False)
    keys = {"estimators": ["crude", "ancova"], "reference": "crude", "batch_size": None} | keys
    return write_study(folder, trial=section(table), **keys)


@pytest.mark.parametrize(
    ("make", "n", "contrast", "horizon"),
    [
        (smoking, 125, "hazard_ratio", None),
        (veteran, 137, "hazard_ratio", None),
        (colon, 300, "hazard_ratio", None),
        (smoking, 125, "rmst", 182.0),
        (colon, 300, "survival", 2200.0),
    ],
)
def test_type_1_error_on_rerandomized_real_trials(make, n, contrast, horizon):
    population, replicates = observed_population(loaded(make(), contrast, horizon)), range(3000)
    design = make_design("block", allocation=(1.0,) * len(population.arms))
    estimators = [EstimatorSpec(name, name) for name in ("ancova", "ustat_leverage")]
    settings = EstimateSettings(
        5, n, "each", design, ("linear",), None, None, contrast, None, estimators
    )
    simulation, draws = Simulation(population, settings), population.resample(settings, replicates)
    arm = randomize(population, settings, replicates, draws)
    trials = simulation.observe(simulation.patients(replicates, draws), arm)
    assert not any(simulation.truths())
    for fit in simulation.effects(replicates, trials).values():
        assert (fit.failure == "").all()
        rates = (2 * stats.t.sf(np.abs(fit.estimate / fit.se), fit.df) < 0.05).mean(axis=0)
        assert_allclose(rates, 0.05, atol=3.5 * math.sqrt(0.05 * 0.95 / len(replicates)), rtol=0)


@pytest.mark.parametrize(
    "keys",
    [
        {"randomization": "simple", "effect": 0.7},
        {
            "contrast": "rmst",
            "horizon": 900,
            "follow_up": 1000,
            "outcome_model": {"kind": "observed"},
        },
    ],
)
def test_three_arms_verify_and_replay(tmp_path, capsys, keys):
    folder = build(study(tmp_path, colon(), n=150, **keys), renders=True)
    assert main(["verify", str(folder), "--recompute", "4"]) == 0
    capsys.readouterr()
    assert main(["replay", str(folder), "--replicate", "7"]) == 0
    printed = capsys.readouterr()
    (path := tmp_path / "replayed.csv").write_text(printed.out)
    assert pd.read_csv(io.StringIO(printed.out)).outcome.max() <= keys.get("follow_up", math.inf)
    options = shlex.split(printed.err.split("semitrial analyze FILE ")[1])
    assert main(["analyze", str(path), *options, "--format", "json"]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)["estimates"])
    stored = pd.read_parquet(folder / "estimates.parquet").query("replicate == 7")
    stored = stored.sort_values(["estimator", "arm"])
    estimate = np.log(found.estimate) if "effect" in keys else found.estimate
    assert_allclose([estimate, found.se], [stored.estimate, stored.se], rtol=1e-9)
    assert_allclose(stored.truth, np.log(keys.get("effect", 1)))
    measures = pd.read_csv(folder / "performance.csv")
    assert measures.query("measure == 'bias_controlled'").value.isna().all()
    assert ("not yet be censored" in (folder / "report.html").read_text()) == ("effect" in keys)


def test_an_own_estimator_gets_the_one_number_and_on_request_the_times(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    own = [{"file": "own.py", "function": f, "contrast": "hazard_ratio"} for f in ("means", "cox")]
    folder = build(study(tmp_path, colon(), n=90, replicates=5, estimators=["crude", *own]))
    found = pd.read_parquet(folder / "estimates.parquet").groupby("estimator")
    crude, means, cox = (found.get_group(name) for name in ("crude", "means", "cox"))
    assert crude.failure.isna().all()
    assert_allclose(means[["estimate", "se"]], crude[["estimate", "se"]], rtol=1e-9)
    assert_allclose(cox.estimate, crude.estimate, atol=1e-7)


def test_schoenfelds_events():
    for pair, ratio in ((np.array([0.5, 0.5]), 1), (np.array([0.25, 0.5]), 2)):
        smaller = NormalIndPower().solve_power(-math.log(0.7), None, 0.025, 0.9, ratio, "larger")
        expected = smaller * (1 + ratio)
        assert schoenfeld_events(math.log(0.7), pair, 0.95, 0.9) == pytest.approx(
            expected, rel=1e-5
        )


@pytest.mark.parametrize(
    "keys", [{"effect": 0.7}, {"effect": 0.13, "contrast": "survival", "horizon": 1.0}]
)
def test_a_plan_from_exponential_times_gives_the_textbook_sizes(tmp_path, keys):
    """With a hazard of 1, no covariate of any worth, and the follow-up cut at 1."""
    times = -np.log(1 - (np.arange(1000) + 0.5) / 1000)
    table = pd.DataFrame({"time": [*times, *times + 1e-6], "event": 1, "site": 0})
    table["arm"] = table.index // 1000
    keys |= {"n": "auto", "follow_up": 1, "replicates": 2000, "estimators": ["crude"]}
    folder = build(study(tmp_path, table, **keys))
    (row,) = pd.read_csv(folder / "sample_size.csv").itertuples()

    left = np.array(
        [math.exp(-1), math.exp(-0.7) if "horizon" not in keys else math.exp(-1) + 0.13]
    )
    events = math.ceil(4 * 2.8016**2 / math.log(-math.log(left[1])) ** 2)
    n = events / (1 - left.mean())
    if "horizon" in keys:
        n = 2 * 2.8016**2 * (left * (1 - left)).sum() / 0.13**2
    assert abs(row.events_schoenfeld - events) <= 1
    assert row.n_formula == pytest.approx(n, rel=0.01)
    # The interval is 1.96 Monte Carlo errors each way.
    assert abs(row.n - n) < 0.9 * (row.n_high - row.n_low)
    assert abs(row.events - row.n * (1 - left.mean())) <= 1
    verdict = (folder / "verdict.md").read_text()
    for words in (f"about {row.events} events", f"{row.events_schoenfeld} events", "cut at 1:"):
        assert words in verdict


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"outcome_model": {"kind": "per_arm"}},
            "kind: per_arm is not for a time-to-event outcome",
        ),
        ({"outcome_model": {"noise": "normal"}}, "always drawn from its curve"),
        ({"outcome_model": {"kind": "observed"}, "effect": 0.7}, "no effect but the null"),
        ({"resample": "once"}, "no exact true effect"),
        ({"effect": 0.7, "sd": 2}, "sd: is not for a time-to-event outcome"),
        ({"effect": 0}, "No effect is 1"),
        ({"contrast": "rmst"}, "needs a `horizon`"),
        ({"contrast": "rmst", "horizon": 200}, "past the follow-up of arm"),
        ({"contrast": "rmst", "horizon": 90, "follow_up": 60}, "past the `follow_up`, 60"),
        ({"follow_up": 365}, "can only shorten the trial's, which ends at 182"),
        ({"contrast": "survival", "horizon": 90, "effect": 0.9}, "effect 0.9 is impossible"),
        ({"contrast": "survival", "horizon": 90, "effect": 10, "n": "auto"}, "10 is impossible"),
        (
            {"randomization": {"allocation": {"heavy": 0.5, "light": "2/3"}}},
            "needs one ratio in all strata",
        ),
    ],
)
def test_a_study_that_cannot_be_right_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        StageGraph(load_study(study(tmp_path, smoking(), **keys)), tmp_path).check()
