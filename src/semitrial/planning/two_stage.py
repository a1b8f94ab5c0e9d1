"""Simulate trials that re-estimate their size.

Each replicate draws and randomizes the cap's patients. Every scheme assigns in order of arrival,
so the first n of them are a trial of n patients, both at the interim and at the end.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from semitrial.analysis.estimation import estimate_effects
from semitrial.analysis.multiplicity import NONE, rejected
from semitrial.base.arrays import Array, Bools, Ints
from semitrial.base.streams import Stream, own_seeds, streams
from semitrial.estimators.methods import roles
from semitrial.estimators.trials import Terms, Trials, pooled
from semitrial.outcomes.model import Draws
from semitrial.planning.reestimation import Rule, reestimate
from semitrial.planning.safety import ERROR_TOLERANCE, Grade, grade_rates
from semitrial.randomization.schemes import assign
from semitrial.simulation.measures import Measure, share_of
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.scenario import Simulation
from semitrial.simulation.settings import EstimateSettings

_GROUP_PATIENTS = 2**20  # drawn at once
_GROUP_VALUES = 1_000_000  # in the regressions at the interim


class Truth(NamedTuple):
    has_effect: bool
    is_worthless: bool  # whether the strata and covariates predict nothing

    @property
    def name(self) -> str:
        name = "effect" if self.has_effect else "null"
        return f"{name} worthless" if self.is_worthless else name


TRUTHS = [Truth(effect, worthless) for worthless in (False, True) for effect in (True, False)]


@dataclass(frozen=True)
class Procedure:
    rule: Rule
    trials: EstimateSettings  # of the cap's patients under the effect, with the primary estimator
    scenario: str = ""  # one of its plan's, which tells a study's plans apart


class Runs(NamedTuple):
    """B trials of T treated arms."""

    n: Ints  # (B,)
    rejected: Bools  # (B, T)
    failed: Bools  # (B,): whether any comparison has no result

    def columns(self, prefix: str) -> dict[str, Array]:
        named = {"n": self.n, "failed": self.failed}
        named |= {f"rejected {arm}": values for arm, values in enumerate(self.rejected.T, 1)}
        return {f"{prefix} {name}": values.astype(np.int32) for name, values in named.items()}

    @classmethod
    def from_columns(cls, columns: Mapping[str, Array], prefix: str) -> "Runs":
        arms = [values for k, values in columns.items() if k.startswith(f"{prefix} rejected ")]
        return cls(columns[f"{prefix} n"], np.transpose(arms) > 0, columns[f"{prefix} failed"] > 0)


class Characteristics(NamedTuple):
    """Of a procedure. Each list has an entry for each treated arm."""

    power: list[Measure]
    type_1_error: list[Measure]  # of any false claim, if the tests are adjusted for several arms
    grade: Grade  # of the type I error
    n_expected: float
    failures: float

    @classmethod
    def of(cls, rule: Rule, effect: Runs, null: Runs) -> "Characteristics":
        errors = [*map(share_of, null.rejected.T)]
        if rule.multiplicity != NONE:
            errors = [share_of(np.asarray(null.rejected.any(axis=1)))] * len(errors)
        nominal = (1 - rule.level) / (2 if rule.side else 1)
        return cls(
            power=[*map(share_of, effect.rejected.T)],
            type_1_error=errors,
            grade=grade_rates(errors, ERROR_TOLERANCE * nominal, len(null.n)),
            n_expected=float(effect.n.mean()),
            failures=float(max(effect.failed.mean(), null.failed.mean())),
        )


class Simulated(NamedTuple):
    procedure: Procedure
    runs: Mapping[Truth, Runs]

    def characteristics(self, is_worthless: bool) -> Characteristics:
        effect, null = (self.runs[Truth(has, is_worthless)] for has in (True, False))
        return Characteristics.of(self.procedure.rule, effect, null)


def simulate(
    procedure: Procedure,
    population: FittedPopulation,
    replicates: range,
    truths: Iterable[Truth] = TRUTHS,
) -> dict[Truth, Runs]:
    """All the truths share each replicate's patients."""
    rule, settings = procedure.rule, replace(procedure.trials, pool_strata=None)
    simulations = {
        True: Simulation(population, settings),
        False: Simulation(population, replace(settings, effect=rule.null)),
    }
    groups: dict[Truth, list[Runs]] = {truth: [] for truth in truths}
    step = max(min(_GROUP_PATIENTS // rule.cap, simulations[True].most_at_once), 1)
    for start in range(0, len(replicates), step):
        group = replicates[start : start + step]
        draws = population.resample(settings, group)
        for is_worthless in {truth.is_worthless for truth in groups}:
            baseline = _other_patients(population, settings, group) if is_worthless else draws
            generators = streams(settings.seed, Stream.RANDOMIZE, group)
            stratum = population.stratum(baseline)
            arm = assign(settings.design, population.strata, stratum, generators)
            for truth in (truth for truth in groups if truth.is_worthless == is_worthless):
                trials = _observed(simulations[truth.has_effect], group, draws, baseline, arm)
                groups[truth].append(_run(rule, simulations[True], trials, group))
    return {k: Runs(*map(np.concatenate, zip(*runs, strict=True))) for k, runs in groups.items()}


def _other_patients(
    population: FittedPopulation, settings: EstimateSettings, replicates: range
) -> Draws:
    """A fitted population has no other use for this stream."""
    generators = streams(settings.seed, Stream.COVARIATES, replicates)
    rows = len(population.trial.arm)
    return {"patient": np.array([each.integers(rows, size=settings.n) for each in generators])}


def _observed(
    simulation: Simulation, replicates: range, draws: Draws, baseline: Draws, arm: Ints
) -> Trials:
    """The outcomes of the patients in `draws`, with the strata and terms of those in `baseline`."""
    [wanted], rows = simulation.wanted.values(), baseline["patient"]
    trials = simulation.observe(simulation.patients(replicates, draws), arm)[wanted]
    predictors = trials.predictors and Terms(trials.predictors.table, rows)
    stratum = simulation.population.stratum(baseline)
    return replace(trials, stratum=stratum, rows=rows, predictors=predictors)


def _run(rule: Rule, simulation: Simulation, trials: Trials, replicates: range) -> Runs:
    [estimator], contrast = simulation.settings.estimators, simulation.contrast
    blinded = (
        trials if roles(estimator)[1] else replace(trials, covariates=trials.covariates[:, :0])
    )
    cells = len(replicates) * rule.interim * (blinded.covariates.shape[1] + 1)
    pieces = np.array_split(np.arange(len(replicates)), -(-cells // _GROUP_VALUES))
    interims = (_first(blinded, piece, rule.interim) for piece in pieces if len(piece))
    n = np.concatenate([reestimate(rule, interim, rule.interim).n for interim in interims])

    statistics, df = np.empty((2, len(n), trials.arm_count - 1))
    for size in np.unique(n):
        which = np.flatnonzero(n == size)
        final = _first(trials, which, size)
        final = replace(final, stratum=pooled(final.stratum, final.stratum_count, rule.pool_strata))
        seeds = partial(own_seeds, simulation.settings.seed, (replicates.start + which).tolist())
        fits = estimate_effects([(estimator, final)], contrast, seeds, simulation.population.kind)
        statistics[which] = fits[estimator.name].statistic(contrast.on_scale(rule.null))
        df[which] = fits[estimator.name].effects.df
    claims = rejected(statistics, df, rule.level, rule.multiplicity, rule.shares, rule.side)
    return Runs(n, claims, np.asarray(np.isnan(statistics).any(axis=1)))


def _first(trials: Trials, which: Ints, n: int) -> Trials:
    """The first n patients of these trials."""
    kept = {k: getattr(trials, k)[which, :n] for k in ("outcome", "arm", "stratum", "rows")}
    chosen = trials.predictors
    return replace(
        trials, **kept, predictors=chosen and Terms(chosen.table, chosen.rows[which, :n])
    )
