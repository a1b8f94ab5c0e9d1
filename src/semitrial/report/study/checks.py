"""An estimator's safety in some of a study's cases: failures, error rate and bias."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from semitrial.planning.safety import (
    BIAS_TOLERANCE,
    ERROR_TOLERANCE,
    FAILURE_TOLERANCE,
    Grade,
    grade,
    grade_rates,
)
from semitrial.report.study.results import Case, Results, label
from semitrial.simulation.measures import Measure


class Check(NamedTuple):
    grade: Grade
    finding: str  # follows the estimator's name


def worst(checks: Sequence[Check]) -> Check:
    """Of equal ones, the first."""
    return max(checks, key=lambda check: check.grade)


def failures(share: float, where: str) -> Check:
    own = Grade.BEYOND if share > FAILURE_TOLERANCE else Grade.WITHIN
    return Check(own, f"fails in {100 * share:.3g}% of trials{where}")


def most_failures(results: Results, cases: Sequence[Case], name: str) -> Check:
    case = max(cases, key=lambda each: results.failures(each, name))
    return failures(results.failures(case, name) / results.study.replicates, _at(results, case))


def coverage(results: Results, cases: Sequence[Case], name: str) -> Check:
    shares = [results.measure(case, name, "coverage") for case in cases]
    misses = [Measure(1 - share, error) for share, error in shares]
    tolerance = ERROR_TOLERANCE * (1 - results.study.level)
    most = misses.index(max(misses))
    finding = f"covers {100 * shares[most].value:.1f}%{_at(results, cases[most])}"
    return Check(grade_rates(misses, tolerance, results.study.replicates), finding)


def bias(results: Results, cases: Sequence[Case], name: str) -> Check:
    shares = []
    for case in cases:
        own, sd = results.best_bias(case, name), results.measure(case, name, "sd").value
        shares.append(
            Measure(abs(own.value) / sd, own.mcse / sd)
            if sd
            else Measure(math.inf if own.value else 0, 0)
        )
    most = shares.index(max(shares))
    finding = f"has a bias of {shares[most].value:.2f} SD{_at(results, cases[most])}"
    return Check(grade(shares, BIAS_TOLERANCE), finding)


def overall(results: Results, name: str) -> Check:
    """In every case of the study."""
    if (failed := most_failures(results, results.cases, name)).grade:
        return failed
    return worst([check(results, results.cases, name) for check in (coverage, bias)])


def _at(results: Results, case: Case) -> str:
    values = {key: case.value(key) for key in results.varying}
    return f" at worst ({label(values)})" if values else ""
