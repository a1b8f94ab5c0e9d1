"""The size that the protocol takes: how much credit for adjustment, and how much assurance."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from semitrial.planning.assurance import DEFAULT_ASSURANCE, KNOWN, VarianceError
from semitrial.planning.recommendation import Comparison, SampleSizeProblem
from semitrial.planning.several_arms import equivalent_level, size_ratio


class SizingRule(NamedTuple):
    step: int  # the fewest patients that the arms share exactly
    level: float  # of one test that is as strict as the planned ones
    power: float
    assurance: float | None = None
    is_reestimated: bool = False  # A blinded re-estimation makes up for a saving that fails.


class PlannedSize(NamedTuple):
    """If this estimator is the primary analysis. Sizes count the same patients as n does."""

    n: int
    assured: int | None  # None if no size gives that assurance
    takes_credit: bool  # for what it saves against the reference
    sized_by: str  # the estimator whose simulated n it rests on
    error: VarianceError  # of that one's variance


def planned_size(
    problem: SampleSizeProblem, name: str, errors: Mapping[str, VarianceError], rule: SizingRule
) -> PlannedSize | None:
    """Without the credit, the trial is large enough for the reference too."""
    if not problem.required(name).size.n:
        return None
    saved = problem.saved(name)
    takes_credit = bool(saved and saved.patients > 0 and (saved.is_sure or rule.is_reestimated))
    names = [name] if takes_credit or not problem.reference else [problem.reference, name]
    sizes = {each: n for each in names if (n := problem.required(each).size.n)}
    assurance, sized_by = rule.assurance or DEFAULT_ASSURANCE, max(sizes, key=sizes.__getitem__)
    most = max(errors.get(each, KNOWN).assured(n, assurance) for each, n in sizes.items())
    assured = rule.step * math.ceil(most / rule.step - 1e-9) if math.isfinite(most) else None
    if not (n := assured if rule.assurance else sizes[sized_by]):
        return None
    return PlannedSize(n, assured, takes_credit, sized_by, errors.get(sized_by, KNOWN))


def power_range(
    comparison: Comparison, name: str, n: int, error: VarianceError, rule: SizingRule
) -> tuple[float, float] | None:
    """80% limits for this estimator's true power with n patients."""
    cost = comparison.required[name].cost
    return error.power_range(n / math.exp(cost.value), rule.level, rule.power) if cost else None


def size_under(adjustment: str, n: int, shares: Sequence[float], rule: SizingRule) -> int:
    """About what n for unadjusted tests becomes, once they are adjusted for several arms."""
    strict = equivalent_level(adjustment, rule.level, rule.power, shares, side=0)
    return rule.step * math.ceil(n * size_ratio(strict, rule.level, rule.power) / rule.step)
