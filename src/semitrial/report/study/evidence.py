"""Gathers from a study's results the numbers that `planning` decides on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from semitrial.analysis import multiplicity
from semitrial.analysis.inference import critical_values
from semitrial.base.arrays import Bools, Floats
from semitrial.estimators.spec import Covariates
from semitrial.outcomes.closed_form import Assumptions, ClosedForm
from semitrial.planning.assurance import KNOWN, UNKNOWN, VarianceError, variance_error
from semitrial.planning.closed_form import LinearModel, ResidualVariance, linear_models
from semitrial.planning.planned_size import PlannedSize, SizingRule, planned_size, power_range
from semitrial.planning.primary import describe_estimators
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
from semitrial.planning.several_arms import equivalent_level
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
    rule: SizingRule
    errors: Mapping[
        str, VarianceError
    ]  # of each estimator's variance; empty without a source trial
    events: int | None  # in the source trial's control arm, if the size rests on them

    @property
    def primary(self) -> str | None:
        return self.recommendation.estimator

    @property
    def n_planned(self) -> int | None:
        """What the protocol takes, before any allowance for drop-out that is not simulated."""
        size = self.size(self.primary) if self.primary else None
        return size.n if size else None

    def size(self, name: str) -> PlannedSize | None:
        return planned_size(self.problem, name, self.errors, self.rule)

    def power_range(self, name: str, comparison: Comparison) -> tuple[float, float] | None:
        size, error = self.size(name), self.errors.get(name, KNOWN)
        return power_range(comparison, name, size.n, error, self.rule) if size else None

    @property
    def dropout(self) -> float:
        """The share of simulated patients who lack the outcome."""
        lacking = 1 - self.conditions.model.retention[:, -1] if self.conditions else 0
        return round(float(np.sum(np.multiply(self.allocation.shares, lacking))), 6)


class Evidence:
    """It takes one scenario's replicates at a time, so that they are never all in memory."""

    def __init__(self, results: Results):
        self.results, self.estimators = results, _estimators(results, results.cells[0])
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
            rejected: Bools = np.zeros(0, bool)
            power, limit_sd = results.power(cell, name).value, math.nan
            if results.is_planning:
                rejected = rejections(estimate, reach, bound, side)
                if results.adjustment:
                    claims = self._adjusted(cell, name, replicates)
                    power = float(claims[:, cell.arm - 1].mean())
                    results.adjusted_power[cell.scenario.name, cell.arm, name] = power
                    # With no effect, the adjustment promises a rate of any false claim.
                    is_null = cell.scenario.effect == results.null
                    rejected = claims.sum(axis=1) > 0 if is_null else claims[:, cell.arm - 1]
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
                power=power,
                rejected=rejected,
                limit_sd=limit_sd,
            )
            cost = cost_of(estimate, reach, float(critical_values(study.level)))
            if (total := self.costs.pop(name, None)) and cost:
                self.costs[name] = Cost(
                    total.value + cost.value / count, total.influence + cost.influence / count
                )

    def _adjusted(self, cell: GridCell, name: str, replicates: Replicates) -> Bools:
        """(replicates, treated arms): what the tests reject, once adjusted for several arms."""
        results, study = self.results, self.results.study
        arms, bound = (
            range(1, len(results.population.arms)),
            results.contrast.on_scale(results.null),
        )
        estimate, se = (
            np.column_stack([replicates.of(name, arm, field) for arm in arms])
            for field in ("estimate", "se")
        )
        df = np.column_stack([replicates.df(name, arm) for arm in arms])
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = (estimate - bound) / se
        shares, side = self._shares(cell).tolist(), study.margin.side if study.margin else 0
        return multiplicity.rejected(
            statistics, df, study.level, str(results.adjustment), shares, side
        )

    def _shares(self, cell: GridCell) -> Floats:
        population = self.results.population
        by_stratum = cell.scenario.design.shares(population.strata.labels)
        if not isinstance(population, FittedPopulation):
            return np.asarray(by_stratum.mean(axis=0))
        stratum = population.trial.stratum
        return np.asarray(np.bincount(stratum) / len(stratum) @ by_stratum)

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
        shares, conditions, comparisons = self._shares(first), None, []
        side, power = study.margin.side if study.margin else 0, study.target_power
        level = equivalent_level(results.adjustment, study.level, power, shares.tolist(), side)
        if trial := population.trial if isinstance(population, FittedPopulation) else None:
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
                stated = level, power, conditions.means[0], study.sd
                assumed = Assumptions(contrast, effect, null, shares, arm, *stated)
                form = trial.kind.closed_form(trial.outcomes, assumed)
                formulas = {name: model.formula(form, conditions) for name, model in models.items()}
            comparisons.append(Comparison(arm, required, form, formulas))
        is_stratified = len(population.strata.labels) > 1 and design.scheme != "simple"
        estimators = _estimators(results, first)  # Plans may differ in their number of terms.
        problem = SampleSizeProblem(estimators, comparisons, residuals, is_stratified)
        allocation = Allocation(shares.tolist(), design.step, results.dropout_allowance)
        rule = SizingRule(design.step, level, power, study.assurance, bool(study.reestimate))
        answer = recommend(problem, study.primary)
        form = problem.hardest(answer.estimator or results.estimators[0]).form
        errors, events = _variance_errors(results, form, models) if form else ({}, None)
        return Plan(shared, first, allocation, conditions, problem, answer, rule, errors, events)


def _variance_errors(
    results: Results, form: ClosedForm, models: Mapping[str, LinearModel]
) -> tuple[dict[str, VarianceError], int | None]:
    """With the control arm's events, if they bear on it. A stated value is taken as known."""
    control = None if results.study.control_risk else form.control_level()
    if control:
        control = control._replace(variance_at=cache(control.variance_at))

    @cache  # Estimators of the same strata and terms share one model.
    def error(name: str) -> VarianceError:
        left, crude = models[name].left.squares, models[name].crude.squares
        if left is None or crude is None or not (left.any() and crude.any()):
            return UNKNOWN
        over = None if form.takes_source_sd else crude
        return variance_error(left, results.study.seed, over, control)

    first = {id(model): name for name, model in reversed([*models.items()])}
    errors = {name: error(first[id(model)]) for name, model in models.items()}
    return errors, round(control.over.sum()) if control and control.has_events else None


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


def _estimators(results: Results, cell: GridCell) -> Estimators:
    study, summary = results.study, cell.summary
    has_strata = len(results.population.strata.labels) > 1
    terms, kind = (summary.terms_by_estimator, summary.terms), results.population.kind
    return describe_estimators(study.estimators, *terms, has_strata, study.reference, kind)
