"""Gathers from a study's results the numbers that `planning` decides on."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from semitrial.analysis.inference import critical_values
from semitrial.estimators.spec import Covariates
from semitrial.outcomes.closed_form import Assumptions
from semitrial.planning.closed_form import LinearModel, ResidualVariance, linear_models
from semitrial.planning.ranking import Cost, Estimators, cost_of
from semitrial.planning.recommendation import (
    Allocation,
    Comparison,
    Recommendation,
    SampleSizeProblem,
    recommend,
)
from semitrial.planning.safety import Performance, Targets
from semitrial.planning.sample_size import required_size
from semitrial.report.study.results import GridCell, Results
from semitrial.simulation.measures import rejections
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.truth import Conditions
from semitrial.store.replicates import Replicates


class Plan(NamedTuple):
    """One effect and design of a planning study, with its answer."""

    shared: dict[str, Any]  # the values of the grid that tell it from the other plans
    cell: GridCell  # any of its sizes and arms
    allocation: Allocation
    conditions: Conditions | None  # None without a source trial
    problem: SampleSizeProblem
    recommendation: Recommendation

    @property
    def dropout(self) -> float:
        """The share of simulated patients who lack the outcome."""
        lacking = 1 - self.conditions.model.retention[:, -1] if self.conditions else 0
        return round(float(np.sum(np.multiply(self.allocation.shares, lacking))), 6)


class Evidence:
    """It takes one scenario's replicates at a time, so that they are never all in memory."""

    def __init__(self, results: Results):
        self.results, self.estimators = results, _estimators(results)
        self._performances: dict[tuple[str, int, str], Performance] = {}
        # The mean over all cells. An estimator drops out if any cell gives it no cost.
        self.costs = dict.fromkeys(results.estimators, Cost(0, np.zeros(results.study.replicates)))

    def add(self, cell: GridCell, replicates: Replicates) -> None:
        results, study, count = self.results, self.results.study, len(self.results.cells)
        bound = results.contrast.on_scale(results.null)
        side = study.margin.side if study.margin else 0
        for name in results.estimators:
            estimate, se = (replicates.of(name, cell.arm, field) for field in ("estimate", "se"))
            reach = se * critical_values(study.level, replicates.df(name, cell.arm))
            rejected, limit_sd = np.zeros(0, bool), math.nan
            if results.is_planning:
                rejected = rejections(estimate, reach, bound, side)
                limits = np.sign(cell.truth - bound) * estimate - reach
                limits = limits[~np.isnan(limits)]
                limit_sd = float(limits.std(ddof=1)) if len(limits) > 1 else math.nan
            self._performances[cell.scenario.name, cell.arm, name] = Performance(
                place=results.place(cell),
                n=cell.scenario.n,
                replicates=study.replicates,
                failures=results.failures(cell, name),
                coverage=results.measure(cell, name, "coverage"),
                bias=results.best_bias(cell, name),
                sd=results.measure(cell, name, "sd").value,
                interval_width=results.measure(cell, name, "interval_width").value,
                power=results.power(cell, name).value,
                rejected=rejected,
                limit_sd=limit_sd,
            )
            cost = cost_of(estimate, reach, float(critical_values(study.level)))
            if (total := self.costs.pop(name, None)) and cost:
                self.costs[name] = Cost(
                    total.value + cost.value / count, total.influence + cost.influence / count
                )

    def performances(self, name: str, cells: Sequence[GridCell]) -> list[Performance]:
        return [self._performances[cell.scenario.name, cell.arm, name] for cell in cells]

    def plans(self) -> Iterator[Plan]:
        results = self.results
        for shared, cells in results.slices("n", "effect", "arm") if results.is_planning else ():
            by_size = sorted(cells, key=lambda cell: cell.scenario.n)
            for effect in results.values("effect"):
                if effect != results.null:
                    yield self._plan(shared, by_size, effect)

    def _plan(self, shared: dict[str, Any], cells: Sequence[GridCell], effect: float) -> Plan:
        results, study, population = self.results, self.results.study, self.results.population
        first = next(cell for cell in cells if cell.scenario.effect == effect)
        design, contrast, null = first.scenario.design, results.contrast, results.null
        targets = Targets(study.target_power, study.level, results.nominal_error)
        by_stratum = design.shares(population.strata.labels)
        shares, conditions, comparisons = by_stratum.mean(axis=0), None, []
        if trial := population.trial if isinstance(population, FittedPopulation) else None:
            shares = np.bincount(trial.stratum) / len(trial.stratum) @ by_stratum
            conditions = Conditions.of(
                population, contrast, effect, study.sd, study.control_risk, shares, study.dropout
            )
        models, residuals = source_models(results, first, results.estimators, conditions)
        for arm in range(1, len(population.arms)):
            of_arm = [cell for cell in cells if cell.arm == arm]
            curves = [[c for c in of_arm if c.scenario.effect == e] for e in (effect, null)]
            required, form, formulas = {}, None, {}
            for name in results.estimators:
                with_effect, without = (self.performances(name, curve) for curve in curves)
                required[name] = required_size(with_effect, without, targets, design.step)
            if trial and conditions:
                stated = study.level, study.target_power, conditions.means[0], study.sd
                assumed = Assumptions(contrast, effect, null, shares, arm, *stated)
                form = trial.kind.closed_form(trial.outcomes, assumed)
                formulas = {name: model.formula(form, conditions) for name, model in models.items()}
            comparisons.append(Comparison(arm, required, form, formulas))
        problem = SampleSizeProblem(self.estimators, comparisons, residuals)
        allocation = Allocation(shares.tolist(), design.step, results.dropout_allowance)
        return Plan(shared, first, allocation, conditions, problem, recommend(problem))


def source_models(
    results: Results, cell: GridCell, names: Sequence[str], planned: Conditions | None = None
) -> tuple[dict[str, LinearModel], dict[str, ResidualVariance]]:
    """These estimators' linear models of the source trial, if there is one, and what they leave.

    Patients drop out as `planned`, or else as they did in that trial.
    """
    study, population = results.study, results.population
    if not isinstance(population, FittedPopulation):
        return {}, {}
    specs = {spec.name: spec for spec in study.estimators if spec.name in names}
    trial, common = population.trial, Covariates(tuple(study.terms), cell.scenario.p)
    fitted = linear_models(trial, specs.values(), common, study.predictors)
    models = dict(zip(specs, fitted, strict=True))
    source = Conditions.of(population, results.contrast, None)
    given = source, trial.arm, (planned or source).model.retention
    return models, {name: model.residual_variance(*given) for name, model in models.items()}


def _estimators(results: Results) -> Estimators:
    """A study's own function is taken to adjust, and to be more complex than any built-in one."""
    methods = {name: choice.method for name, choice in results.choices.items()}
    names, terms = results.estimators, results.cells[0].summary.terms_by_estimator
    by_simplicity = sorted(
        (name for name in names if name not in methods or not methods[name].needs_population),
        key=lambda name: (methods[name].complexity if name in methods else math.inf, terms[name]),
    )
    adjusting = [name for name in names if name not in methods or methods[name].adjusts]
    return Estimators(names, by_simplicity, adjusting, results.study.reference)
