"""Fix each plan's rule of re-estimation, and simulate trials that follow it."""

from dataclasses import dataclass, replace

import numpy as np

from semitrial.analysis.multiplicity import NONE
from semitrial.base.arrays import Array
from semitrial.base.records import from_data
from semitrial.engine.stages.job import Job
from semitrial.engine.stages.loading import load_results
from semitrial.estimators.methods import roles
from semitrial.planning.reestimation import Rule
from semitrial.planning.two_stage import TRUTHS, Procedure, Runs, Simulated, simulate
from semitrial.report.study.evidence import Evidence, Plan
from semitrial.report.study.results import Results
from semitrial.report.study.settings import ReportSettings
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.store.parquet import StageFile
from semitrial.store.replicates import read_replicates
from semitrial.store.stage import Stage


@dataclass(frozen=True)
class ReestimateFacts:
    procedures: list[Procedure]  # of the plans that have a primary analysis and a size


def run(job: Job) -> None:
    results = load_results(job.upstream, job.settings(ReportSettings))
    assert isinstance(results.population, FittedPopulation)
    evidence, replicates = Evidence(results), range(results.study.replicates)
    for _, cells in results.slices("arm"):
        estimates = read_replicates(job.open, cells[0].scenario)
        for cell in cells:
            evidence.add(cell, estimates)
    procedures = [*filter(None, (_procedure(job, results, plan) for plan in evidence.plans()))]
    columns: dict[str, Array] = {"replicate": np.array(replicates, np.int32)}
    for procedure in procedures:
        for truth, runs in simulate(procedure, results.population, replicates).items():
            columns |= runs.columns(f"{procedure.scenario} {truth.name}")
    job.write([columns], lambda: ReestimateFacts(procedures))


def load_simulated(file: StageFile) -> dict[str, Simulated]:
    """By the name of the scenario that stands for each plan."""
    columns, simulated = file.read(), {}
    for each in from_data(ReestimateFacts, file.facts).procedures:
        runs = {t: Runs.from_columns(columns, f"{each.scenario} {t.name}") for t in TRUTHS}
        simulated[each.scenario] = Simulated(each, runs)
    return simulated


def _procedure(job: Job, results: Results, plan: Plan) -> Procedure | None:
    study, scenario, name = results.study, plan.cell.scenario, plan.primary
    if not (name and plan.n_planned and study.reestimate):
        return None
    [estimator] = (each for each in study.estimators if each.name == name)
    formulas = (comparison.formulas[name] for comparison in plan.problem.comparisons)
    crude = max((each.unadjusted or each.form for each in formulas), key=lambda f: f.variance)
    sizes = plan.n_planned, crude.size(), plan.allocation.step
    rule = replace(
        Rule.of(results.population.kind.name, crude.assumed, study.reestimate, *sizes),
        level=study.level,
        multiplicity=results.adjustment or NONE,
        uses_strata=roles(estimator)[0],
        pool_strata=study.pool_strata,
        handling=results.handlings.get(name),
    )
    stage = Stage.load(job.results, "estimate", scenario.estimate)
    fixed = from_data(EstimateSettings, stage.settings)
    trials = replace(fixed, n=rule.cap, effect=rule.effect, estimators=[estimator])
    return Procedure(rule, trials, scenario.name)
