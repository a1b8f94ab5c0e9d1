"""Whether an estimator is safe: its failures, error rate and bias against stated tolerances."""

import math
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from statistics import NormalDist, fmean
from typing import Any, Literal, NamedTuple

import numpy as np

from semitrial.base.arrays import Bools
from semitrial.simulation.measures import Measure, mean_of

ERROR_TOLERANCE = 1.2  # times the nominal rate: 6% for a 5% test
BIAS_TOLERANCE = 0.2  # SDs, which costs a 95% interval half a point of coverage
FAILURE_TOLERANCE = 0.01


class Grade(IntEnum):
    """Of two, the larger is the worse."""

    WITHIN = 0
    LIKELY_WITHIN = 1  # the Monte Carlo interval straddles the tolerance, from below
    LIKELY_BEYOND = 2
    BEYOND = 3

    @property
    def is_sure(self) -> bool:
        return self in (Grade.WITHIN, Grade.BEYOND)


class Targets(NamedTuple):
    power: float
    level: float
    type_1_error: float  # the nominal one


class Performance(NamedTuple):
    """Of one estimator in one scenario, for one treated arm against the control."""

    place: Mapping[str, Any]  # the values of the variables that the study's grid varies
    n: int
    replicates: int
    failures: int
    coverage: Measure
    bias: Measure
    sd: float
    interval_width: float
    power: float
    rejected: Bools  # by replicate, in a planning study. A failed analysis rejects nothing
    limit_sd: float  # the SD of the confidence limit that decides the test


class SafetyCheck(NamedTuple):
    grade: Grade
    measure: Literal["failures", "coverage", "bias", "type_1_error"]
    value: float  # a share, or a bias in SDs
    place: Mapping[str, Any]  # where in the grid the value is worst
    average: float | None = None  # of the coverages, which decides between the two unsure grades

    @property
    def is_safe(self) -> bool:
        return self.grade <= Grade.LIKELY_WITHIN


def grade(measures: Sequence[Measure], tolerance: float) -> Grade:
    """Of several scenarios, one is the worst by chance, so each must be further beyond to count."""
    normal = NormalDist()
    within, beyond = normal.inv_cdf(0.975), normal.inv_cdf(1 - 0.025 / len(measures))
    if any(value - beyond * error > tolerance for value, error in measures):
        return Grade.BEYOND
    if all(value + within * error <= tolerance for value, error in measures):
        return Grade.WITHIN
    is_likely = fmean(value for value, _ in measures) <= tolerance
    is_likely &= all(value - within * error <= tolerance for value, error in measures)
    return Grade.LIKELY_WITHIN if is_likely else Grade.LIKELY_BEYOND


def grade_rates(rates: Sequence[Measure], tolerance: float, replicates: int) -> Grade:
    """Each rate gets the error of a rate at the tolerance, so that 0 of 20 proves nothing."""
    least = math.sqrt(tolerance * (1 - tolerance) / replicates)
    return grade([Measure(rate.value, least) for rate in rates], tolerance)


def worst(checks: Iterable[SafetyCheck]) -> SafetyCheck:
    return max(checks, key=lambda check: check.grade)


def check_failures(share: float, place: Mapping[str, Any]) -> SafetyCheck:
    graded = Grade.BEYOND if share > FAILURE_TOLERANCE else Grade.WITHIN
    return SafetyCheck(graded, "failures", share, place)


def check_coverage(scenarios: Sequence[Performance], level: float) -> SafetyCheck:
    misses = [Measure(1 - each.coverage.value, each.coverage.mcse) for each in scenarios]
    lowest = scenarios[misses.index(max(misses))]
    graded = grade_rates(misses, ERROR_TOLERANCE * (1 - level), lowest.replicates)
    average = fmean(each.coverage.value for each in scenarios)
    return SafetyCheck(graded, "coverage", lowest.coverage.value, lowest.place, average)


def check_bias(scenarios: Sequence[Performance]) -> SafetyCheck:
    in_sds = [
        Measure(abs(each.bias.value) / each.sd, each.bias.mcse / each.sd)
        if each.sd
        else Measure(math.inf if each.bias.value else 0, 0)
        for each in scenarios
    ]
    place = scenarios[in_sds.index(largest := max(in_sds))].place
    return SafetyCheck(grade(in_sds, BIAS_TOLERANCE), "bias", largest.value, place)


def check_all(scenarios: Sequence[Performance], level: float) -> SafetyCheck:
    """Failures come first, since they make the other measures doubtful."""
    most = max(scenarios, key=lambda scenario: scenario.failures)
    failed = check_failures(most.failures / most.replicates, most.place)
    if not failed.is_safe:
        return failed
    return worst([check_coverage(scenarios, level), check_bias(scenarios)])


def check_near(
    around: Sequence[Performance], null: Sequence[Performance], targets: Targets
) -> tuple[SafetyCheck, Measure, Grade | None]:
    """At the sizes around n, with the type I error and its grade. If unknown, coverage counts."""
    if (usable := sum(point.replicates - point.failures for point in null)) < 2:
        return worst([check_coverage(around, targets.level), check_bias(around)]), Measure(), None
    # The sizes share their random streams, so their rejections are summed by replicate.
    counts = np.sum([point.rejected for point in null], axis=0)
    rate = Measure(float(counts.sum()) / usable, mean_of(counts).mcse * len(counts) / usable)
    graded = grade_rates([rate], ERROR_TOLERANCE * targets.type_1_error, usable)
    errors = SafetyCheck(graded, "type_1_error", rate.value, {})
    return worst([errors, check_bias(around)]), rate, graded
