"""The patients that each estimator needs for one comparison, and whether it is safe there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.planning.ranking import Cost, error_of
from semitrial.planning.safety import ERROR_TOLERANCE, Grade, grade_rates
from semitrial.planning.sample_size import SampleSize, crossing, sample_size
from semitrial.report.study import checks
from semitrial.report.study.evidence import Evidence
from semitrial.report.study.results import Case, Results
from semitrial.simulation.measures import Measure


@dataclass(frozen=True)
class Need:
    name: str
    size: SampleSize  # rounded up to the allocation
    cost: Cost | None
    near: list[tuple[Case, float]]  # the grid's sizes around n, each with its weight
    fails: bool
    type_1_error: Measure
    type_1_grade: Grade | None  # None if unknown
    check: checks.Check  # the worst


def power(results: Results, case: Case, estimator: str) -> Measure:
    """The share of all replicates that reject: a failed analysis shows no effect."""
    count = results.study.replicates
    rate = results.measure(case, estimator, "rejection_rate").value
    share = 0.0 if math.isnan(rate) else rate * (1 - results.failures(case, estimator) / count)
    return Measure(share, math.sqrt(share * (1 - share) / count))


def need_of(
    results: Results, evidence: Evidence, curve: Sequence[Case], null: Sequence[Case], name: str
) -> Need:
    """`curve` has the effect, by increasing n; `null` has none, or is empty."""
    study, sizes = results.study, [case.scenario.n for case in curve]
    shares = [power(results, case, name).value for case in curve]
    size = sample_size(sizes, shares, study.replicates, study.target_power)
    cases = [case for case in curve if case.scenario.n in size.near]
    along = (size.n - size.near[0]) / (size.near[1] - size.near[0]) if size.n else 0.5
    near = [*zip(cases, [1 - along, along] if cases[1:] else [1.0], strict=True)]

    share = sum(weight * results.failures(case, name) for case, weight in near) / study.replicates
    failed = checks.failures(share, f" near n = {size.n or size.near[-1]:,}")
    if failed.grade:
        none = SampleSize(None, None, None, size.near, failed.finding)
        return Need(name, none, None, near, True, Measure(), None, failed)

    cost = None
    if size.n:
        rejected = np.array([evidence.rejected(case, name) for case in cases])
        n, slopes = crossing(size.near, rejected.mean(axis=1).tolist(), study.target_power)
        cost = Cost(math.log(n), np.array(slopes) @ rejected / n)
    rate, own = _type_1_error(
        results, evidence, [c for c in null if c.scenario.n in size.near], name
    )
    errors = (
        checks.coverage(results, cases, name)
        if own is None
        else checks.Check(own, f"has a type I error of {100 * rate.value:.1f}%")
    )
    check = checks.worst([errors, checks.bias(results, cases, name)])
    return Need(
        name, size.rounded(curve[0].scenario.design.step), cost, near, False, rate, own, check
    )


def _type_1_error(
    results: Results, evidence: Evidence, cases: Sequence[Case], name: str
) -> tuple[Measure, Grade | None]:
    """Over the usable replicates of the sizes around n together."""
    usable = sum(results.study.replicates - results.failures(case, name) for case in cases)
    if usable < 2:
        return Measure(), None
    # Summed by replicate, since the sizes share their random streams.
    counts: Floats = np.sum([evidence.rejected(case, name) for case in cases], axis=0)
    rate = Measure(float(counts.sum()) / usable, error_of(counts) * len(counts) / usable)
    return rate, grade_rates([rate], ERROR_TOLERANCE * results.nominal_error, usable)
