"""Plan from 120 patients of each atlas trial, and measure the true power in the whole trial.

docs/reestimation.md has the results and the method.
"""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
from threadpoolctl import threadpool_limits

from semitrial.engine.stages import extract
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.closed_form import Assumptions
from semitrial.planning.assurance import variance_error
from semitrial.planning.closed_form import linear_models
from semitrial.planning.reestimation import Rule
from semitrial.planning.two_stage import TRUTHS, Procedure, simulate
from semitrial.randomization.schemes import make_design
from semitrial.simulation.populations.calibration import calibrate
from semitrial.simulation.populations.fitted import observed_population
from semitrial.simulation.settings import EstimateSettings
from semitrial.spec.options import DEFAULT_SEED
from semitrial.spec.trial import make_spec
from semitrial.study.atlas import read_catalogue
from semitrial.trial.clean import load_trial
from semitrial.trial.terms import DEFAULT_GROUPS

ATLAS = Path(__file__).parent.parent / "config" / "atlas.yaml"
SOURCE, IN_EACH_ARM = 120, 100  # patients to plan from, and those whom the next trial truly needs
LEVEL, POWER, ASSURANCE, FRACTION = 0.95, 0.8, 0.8, 0.7
PLANS = 100
# The first plans are also re-estimated. The fixed sizes' power is read from one curve.
REESTIMATED, REPLICATES, ON_CURVE, CURVE_SIZES = 50, 160, 2000, 4
ANCOVA, TERMS = EstimatorSpec("ancova", "ancova"), Covariates(DEFAULT_GROUPS)
NORMAL = NormalDist()


def trials():
    for name, settings in read_catalogue(ATLAS).items():
        if settings.source.kind in ("continuous", "binary"):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "trial.csv"
                path.write_text(extract.checked_text(settings, extract.patients(settings)))
                trial = load_trial(path, make_spec({"file": str(path), **settings.source.trial}))
            yield name, trial


def population_of(trial):
    """The real patients with their real outcomes. An event cannot be shifted, so needs a model."""
    if not trial.kind.is_shifted:
        return calibrate(trial, None, "residuals")
    population = observed_population(trial)
    population.is_observed = False  # They are then drawn with replacement.
    return population


def sample_of(trial, generator):
    """A past trial from the population of the next one."""
    rows = generator.integers(len(trial.arm), size=SOURCE)
    outcome, arm = trial.outcome[rows], trial.arm[rows]
    if trial.kind.is_shifted:  # Any patient can be in any arm.
        outcome = trial.kind.without_effect(trial.outcomes)[rows]
        arm = np.arange(SOURCE) % len(trial.arms)
    return replace(
        trial,
        outcome=outcome,
        arm=arm,
        stratum=np.unique(trial.stratum[rows], return_inverse=True)[1],
        variables=replace(trial.variables, values=trial.variables.values[rows]),
    )


def closed_form(trial, effect, sd=None):
    """For ANCOVA: the closed form, its linear model, and its n with a patient a coefficient."""
    arms, control = len(trial.arms), float(trial.outcome[trial.arm == 0].mean())
    shares, difference = np.full(arms, 1 / arms), CONTRASTS["difference"]
    assumed = Assumptions(difference, effect, 0, shares, 1, LEVEL, POWER, control, sd)
    forms = (
        trial.kind.closed_form(trial.outcomes, replace(assumed, arm=a)) for a in range(1, arms)
    )
    form = max(forms, key=lambda each: each.variance)
    [model] = linear_models(trial, [ANCOVA], TERMS)
    return form, model, form.size(model.variance_ratio) + model.projection.parameters - 1


def effect_for(trial):
    """The difference that the whole trial says `IN_EACH_ARM` detect. A risk moves toward a half."""
    sign = -1 if trial.kind.name == "binary" and trial.outcome[trial.arm == 0].mean() > 0.5 else 1
    sd = float(trial.kind.without_effect(trial.outcomes).std()) if trial.kind.is_shifted else None
    effect = sign * 0.3 * float(trial.outcome.std())
    for _ in range(8):
        effect *= math.sqrt(closed_form(trial, effect, sd)[2] / (IN_EACH_ARM * len(trial.arms)))
    return effect


def plan(source, effect):
    """The rule, which holds the fixed n, and the assured n."""
    form, model, n = closed_form(source, effect)
    step = len(source.arms)
    over = None if form.takes_source_sd else model.crude.squares
    error = variance_error(model.left.squares, DEFAULT_SEED, over, form.control_level())
    assured = error.assured(n, ASSURANCE)
    fixed, assured = (step * math.ceil(size / step) for size in (n, assured))
    return Rule.of(source.kind.name, form.assumed, FRACTION, fixed, form.size(), step), assured


def run_rule(rule, population, replicates, truths):
    design = make_design("block", allocation=(1,) * len(rule.shares))
    drawing = DEFAULT_SEED, rule.cap, "each", design
    settings = EstimateSettings(
        *drawing, DEFAULT_GROUPS, None, rule.effect, rule.contrast, None, [ANCOVA]
    )
    return simulate(Procedure(rule, settings), population, replicates, truths).values()


def fixed_power(rule, population, sizes, truth):
    """At each of these sizes. A rule whose interim is its cap is a fixed design."""
    grid, probits = np.geomspace(sizes.min(), sizes.max(), CURVE_SIZES).round().astype(int), []
    for n in grid.tolist():
        [runs] = run_rule(replace(rule, interim=n, cap=n), population, range(ON_CURVE), [truth])
        probits.append(NORMAL.inv_cdf(np.clip(runs.rejected.mean(), 1e-4, 1 - 1e-4)))
    return np.vectorize(NORMAL.cdf)(np.interp(np.sqrt(sizes), np.sqrt(grid), probits))


def backtest(trial):
    population, effect = population_of(trial), effect_for(trial)
    generator = np.random.default_rng(DEFAULT_SEED)
    plans = [plan(sample_of(trial, generator), effect) for _ in range(PLANS)]
    rules, sizes = [rule for rule, _ in plans], np.array([(r.planned, n) for r, n in plans]).T
    fixed, assured = fixed_power(rules[0], population, sizes, TRUTHS[0])
    by_plan = [
        run_rule(rule, population, range(REPLICATES * k, REPLICATES * (k + 1)), TRUTHS[:3])
        for k, rule in enumerate(rules[:REESTIMATED])
    ]
    with_effect, null, worthless = zip(*by_plan, strict=True)

    def rate(runs):
        return f"{np.mean([each.rejected for each in runs]):.1%}"

    def size(runs):
        return f"{np.mean([each.n for each in runs]):.0f}"

    def design(power, n):
        return f"{power.mean():.1%}, n {n.mean():.0f}, {np.mean(power < 0.75):.0%} under 75%"

    in_vain = fixed_power(rules[0], population, sizes[0], TRUTHS[2])
    return (
        f"fixed {design(fixed, sizes[0])}, if worthless {in_vain.mean():.1%}; "
        f"assured {design(assured, sizes[1])}, {np.mean(assured >= POWER):.0%} reach 80%; "
        f"re-estimated {rate(with_effect)}, n {size(with_effect)}, type I error {rate(null)}, "
        f"if worthless {rate(worthless)}, n {size(worthless)}"
    )


def run() -> Iterator[tuple[str, str]]:
    with threadpool_limits(1):
        for name, trial in trials():
            yield f"True power of plans from {name} ({trial.kind.name})", backtest(trial)
