"""The rule of re-estimation against a plain computation, and the procedure by simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from studies import ROOT

from semitrial.base.streams import Stream, streams
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Terms, Trials
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.closed_form import Assumptions, t_size
from semitrial.outcomes.visits.model import by_visit
from semitrial.planning import safety
from semitrial.planning.reestimation import Rule, reestimate
from semitrial.planning.safety import Grade
from semitrial.planning.two_stage import (
    TRUTHS,
    Characteristics,
    Procedure,
    Runs,
    Simulated,
    simulate,
)
from semitrial.randomization.schemes import assign, make_design
from semitrial.simulation.measures import Measure
from semitrial.simulation.populations.fitted import observed_population
from semitrial.simulation.scenario import Simulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.spec.trial import make_spec
from semitrial.trial.clean import load_trial
from semitrial.words import say

Z, Z_POWER = stats.norm.ppf([0.975, 0.8])
RULE = Rule("continuous", "difference", 0.4, 0, False, [0.5, 0.5], 0.95, Z, 0.8, 200, 140, 5000, 4)
COUNT, N = 3, 140


def batch(is_binary=False, visits=0, strata=3):
    generator = np.random.default_rng(1)
    x, stratum = generator.normal(size=(COUNT * N, 2)), generator.integers(strata, size=(COUNT, N))
    rows = np.arange(COUNT * N).reshape(COUNT, N)
    y = 3 + x[rows] @ [0.7, -0.3] + stratum % 3 / 2 + generator.normal(size=(COUNT, N))
    if is_binary:
        y = 1.0 * (y > 4)
    if visits:
        y = y[..., None] + generator.normal(size=(COUNT, N, visits)).cumsum(axis=2) / 2
        y[(generator.random(y.shape) < 0.12).cumsum(axis=2) > 0] = np.nan
        y = by_visit(y)
    return Trials(y, generator.integers(2, size=(COUNT, N)), 2, stratum, strata, x, rows)


def design(trials, b):
    return np.hstack(
        [np.eye(trials.stratum_count)[trials.stratum[b]], trials.covariates[trials.rows[b]]]
    )


def plain(rule, mean, variance, coefficients):
    """The protocol's formula, for one trial."""
    p0, odds = rule.shares[0], lambda risk: risk / (1 - risk)
    treated, slope, scale = {
        "difference": (lambda m: m + rule.effect, lambda m: 1, float),
        "ratio": (lambda m: m * rule.effect, lambda m: 1 / m, math.log),
        "odds_ratio": (
            lambda m: 1 - 1 / (1 + odds(m) * rule.effect),
            lambda m: 1 / m / (1 - m),
            math.log,
        ),
    }[rule.contrast]
    top = 0.999 if rule.kind == "binary" else 20
    m0 = optimize.brentq(lambda m: p0 * m + (1 - p0) * treated(m) - mean, 0, top)
    m1 = treated(m0)
    within = variance - p0 * (1 - p0) * (m1 - m0) ** 2
    w0, w1 = (
        m * (1 - m) if rule.kind == "binary" else m**2 if rule.scales else 1 for m in (m0, m1)
    )
    v = w0 * slope(m0) ** 2 / p0 + w1 * slope(m1) ** 2 / min(rule.shares[1:])
    v *= within / (p0 * w0 + (1 - p0) * w1)
    distance, z = scale(rule.effect) - scale(rule.null), rule.critical
    return v * ((z + Z_POWER) / distance) ** 2 + z**2 / 2 + coefficients


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"shares": [1 / 3, 2 / 3]},
        {"effect": 0, "null": -0.4},
        {"shares": [0.4, 0.4, 0.2], "critical": 2.2},
        {"contrast": "ratio", "effect": 1.15, "null": 1},
        {"contrast": "ratio", "effect": 0.8, "null": 1, "scales": True, "shares": [0.25, 0.75]},
        {"kind": "binary", "effect": -0.15, "shares": [1 / 3, 2 / 3]},
        {"kind": "binary", "contrast": "ratio", "effect": 0.6, "null": 1},
        {"kind": "binary", "contrast": "odds_ratio", "effect": 2.5, "null": 1},
    ],
)
@pytest.mark.parametrize("strata", [3, 11])
def test_the_rule_is_the_protocols_formula_on_least_squares(changes, strata):
    rule = replace(RULE, **changes)
    trials = batch(rule.kind == "binary", strata=strata)
    result = reestimate(rule, trials, 0)
    for b, y in enumerate(trials.outcome):
        needed = plain(rule, y.mean(), sm.OLS(y, design(trials, b)).fit().scale, strata + 1)
        assert result.needed[b] == pytest.approx(needed)
        assert result.n[b] == 4 * math.ceil(needed / 4)


def test_without_strata_or_terms_it_is_the_t_tests_size():
    trials = replace(batch(), covariates=np.empty((COUNT * N, 0)))
    needed = reestimate(replace(RULE, uses_strata=False), trials, 0).needed
    for y, n in zip(trials.outcome, needed, strict=True):
        sd = math.sqrt(y.var(ddof=1) - 0.4**2 / 4)
        assert n == pytest.approx(t_size(0.4 / (2 * sd), 0.95, 0.8, 2), abs=1)


def revealed(y, x):
    """Each visit's residual mean square, and the predicted mean, where leaving is for good."""
    response, parts = y[:, -1], []
    for j in reversed(range(y.shape[1])):
        history, stays = np.hstack([x, y[:, :j]]), ~np.isnan(y[:, j])
        fit = sm.OLS(response[stays], history[stays]).fit()
        response, parts = history @ fit.params, [fit.scale, *parts]
    return np.array(parts), response.mean()


def test_with_visits_each_part_of_the_variance_is_inflated_by_those_who_have_left():
    trials = batch(visits=3)
    chosen = replace(trials, predictors=Terms(trials.covariates[:, :1], trials.rows))
    mmrm, predicted, completers = (
        reestimate(replace(RULE, handling=handling), chosen, 0).needed
        for handling in ("mmrm", "predicted", "complete_cases")
    )
    for b, y in enumerate(trials.outcome["visits"]):
        x, stay = design(trials, b), (~np.isnan(y)).mean(axis=0)
        parts, mean = revealed(y, x)
        complete = plain(RULE, mean, parts.sum(), 4)
        assert mmrm[b] == pytest.approx(complete * (parts / stay).sum() / parts.sum())
        lost = revealed(y, sm.add_constant(x[:, 3]))[0] @ (1 / stay - 1)
        assert predicted[b] == pytest.approx(complete * (1 + lost / parts.sum()))
        scale = sm.OLS(y[:, -1], x, missing="drop").fit().scale
        assert completers[b] == pytest.approx(plain(RULE, mean, scale, 4) / stay[-1])


def test_the_rule_reads_no_arm_and_keeps_between_those_enrolled_and_the_cap():
    trials = batch()
    n = reestimate(RULE, trials, 0).n
    assert (reestimate(RULE, replace(trials, arm=None), 0).n == n).all()
    assert (reestimate(replace(RULE, cap=150), trials, N).n == 150).all()
    assert (reestimate(replace(RULE, effect=5), trials, N).n == N).all()
    assert (reestimate(replace(RULE, cap=150), trials, 171).n == 171).all()


def test_a_trial_without_events_or_a_positive_mean_goes_to_the_cap():
    ratio, trials = replace(RULE, contrast="ratio", effect=0.5, null=1), batch()
    no_events = replace(trials, outcome=0 * trials.outcome)
    assert (reestimate(replace(ratio, kind="binary"), no_events, N).n == RULE.cap).all()
    assert (reestimate(ratio, replace(trials, outcome=-trials.outcome), N).n == RULE.cap).all()


def test_a_plan_fixes_the_interim_the_cap_and_the_rounding_in_whole_allocations():
    assumed = Assumptions(CONTRASTS["difference"], 1, 0, np.array([1, 2]) / 3, 1, 0.95, 0.8, 0)
    rule = Rule.of("continuous", assumed, 0.7, planned=201, crude=301, step=3)
    assert (rule.interim, rule.cap, rule.multiple) == (141, 453, 6)
    assert Rule.of("continuous", assumed, 0.7, planned=600, crude=301, step=3).cap == 600


def test_an_inflated_error_is_graded_against_the_tests_own_level_and_family():
    rejected = np.arange(10_000)[:, None] % 1000 // 40 == [0, 1]  # 4% in each arm, and never both
    runs = Runs(np.full(10_000, 100), rejected, np.zeros(10_000, bool))
    three = replace(RULE, shares=[1 / 3] * 3)
    assert Characteristics.of(three, runs, runs).grade is Grade.WITHIN
    assert Characteristics.of(replace(three, effect=0, null=-1), runs, runs).grade is Grade.BEYOND
    familywise = Characteristics.of(replace(three, multiplicity="holm"), runs, runs)
    assert (familywise.type_1_error[0].value, familywise.grade) == (0.08, Grade.BEYOND)


def test_the_verdict_warns_of_low_power_an_inflated_error_and_failures():
    def cautions(power=0.79, grade=Grade.WITHIN, failures=0):
        good = Characteristics([Measure(power)], [Measure(0.05)], Grade.WITHIN, 100, 0)
        values = {"rule": RULE, "safety": safety, "has_strata": True, "shortfall": 0.04}
        values |= {"assumed": good, "worthless": good._replace(grade=grade, failures=failures)}
        return say("reestimation.cautions", results={"nominal_error": 0.05}, **values)

    assert cautions() == cautions(grade=Grade.LIKELY_WITHIN) == ""
    assert "does not keep the power at 80%" in cautions(power=0.75)
    assert "is beyond the tolerance of 6%" in cautions(grade=Grade.BEYOND)
    assert "fails in up to 3.0%" in cautions(failures=0.03)


@pytest.fixture(scope="module")
def opt():
    """OPT's real patients, drawn with replacement. ANCOVA needs about 170 of them."""
    roles = {"outcome": "V5.PD.avg", "strata": ["Clinic"], "continuous": ["BL.PD.avg"]}
    roles |= {"file": "opt.csv", "treatment": {"column": "Group", "treated": "T"}}
    population = observed_population(load_trial(ROOT / "data/opt.csv", make_spec(roles)))
    population.is_observed = False
    return population


def procedure(scheme="block", **changes):
    rule = replace(RULE, effect=-0.14, planned=170, interim=120, cap=540, **changes)
    drawing, ancova = (5, rule.cap, "each", make_design(scheme)), EstimatorSpec("ancova", "ancova")
    settings = EstimateSettings(
        *drawing, ("linear",), None, -0.14, "difference", rule.pool_strata, [ancova]
    )
    return Procedure(rule, settings)


def test_the_procedure_keeps_its_power_and_level_even_if_the_covariates_are_worthless(opt):
    count = 2000
    simulated = Simulated(procedure(), simulate(procedure(), opt, range(count)))
    assumed, worthless = map(simulated.characteristics, (False, True))
    for found in (assumed, worthless):
        # A size that varies about the right one costs a point or two of power.
        assert found.power[0].value == pytest.approx(0.79, abs=0.01 + 3 * math.sqrt(0.16 / count))
        assert found.type_1_error[0].value == pytest.approx(0.05, abs=3 * math.sqrt(0.0475 / count))
    unadjusted = t_size(0.14 / (2 * opt.model.sds[0]), 0.95, 0.8, 2)
    assert worthless.n_expected == pytest.approx(unadjusted + 4, rel=0.03)
    assert assumed.n_expected < 0.6 * unadjusted


@pytest.mark.parametrize("scheme", ["block", "minimization"])
def test_each_trial_is_analysed_as_a_trial_of_its_final_size_whatever_its_batch(opt, scheme):
    planned = procedure(scheme, pool_strata=45)
    [runs] = simulate(planned, opt, range(24), TRUTHS[:1]).values()
    assert 0 < runs.rejected.sum() < 24
    for index, n in enumerate(runs.n):
        one = range(index, index + 1)
        draws = {k: values[:, :n] for k, values in opt.resample(planned.trials, one).items()}
        simulation = Simulation(opt, replace(planned.trials, n=n))
        generators = streams(5, Stream.RANDOMIZE, one)
        arm = assign(planned.trials.design, opt.strata, opt.stratum(draws), generators)
        trials = simulation.observe(simulation.patients(one, draws), arm)
        fit = simulation.effects(one, trials)["ancova"]
        assert (abs(fit.estimate / fit.se) > stats.t.ppf(0.975, fit.df)) == runs.rejected[index]
    [last] = simulate(planned, opt, range(20, 24), TRUTHS[:1]).values()
    assert (last.n == runs.n[20:]).all()
