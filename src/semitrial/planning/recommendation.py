"""For one effect and design: which estimator to use, with how many patients, and what it saves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from semitrial.outcomes.closed_form import ClosedForm
from semitrial.planning.closed_form import (
    Formula,
    ResidualVariance,
    VarianceReduction,
    variance_reduction,
)
from semitrial.planning.ranking import (
    Cost,
    Estimators,
    Z,
    cheapest,
    error_of,
    simplest_of_best,
)
from semitrial.planning.safety import Grade, SafetyCheck, worst
from semitrial.planning.sample_size import RequiredSize

WORTHWHILE = 0.03  # A smaller share of the patients is no reason to leave the first choice.


class Allocation(NamedTuple):
    shares: Sequence[float]  # of the arms, the control first
    step: int  # the fewest patients that the arms share exactly
    dropout: float

    def analysed(self, n: int) -> list[int]:
        """Each arm's patients, in whole numbers that add up to n."""
        ends = (round(n * sum(self.shares[:count])) for count in range(len(self.shares) + 1))
        return [end - start for start, end in pairwise(ends)]

    def enrolled(self, n: int) -> list[int]:
        return self.analysed(self.step * math.ceil(n / (1 - self.dropout) / self.step - 1e-9))


class Comparison(NamedTuple):
    """One treated arm against the control. Only a source trial gives it a closed form."""

    arm: int
    required: Mapping[str, RequiredSize]
    form: ClosedForm | None
    formulas: Mapping[str, Formula]

    def events(self, n: int) -> int | None:
        """Those expected of n patients, if the outcome is a time to event."""
        share = self.form.events_per_patient if self.form else None
        return round(n * share) if share else None


class PatientsSaved(NamedTuple):
    patients: int
    events: int | None
    monte_carlo: tuple[int, int]
    source_trial: tuple[int, int] | None  # allowing for sampling error in the source trial

    @property
    def is_sure(self) -> bool:
        return all(limits[0] > 0 for limits in (self.monte_carlo, self.source_trial) if limits)


@dataclass(frozen=True)
class SampleSizeProblem:
    estimators: Estimators
    comparisons: Sequence[Comparison]
    residuals: Mapping[str, ResidualVariance]  # empty without a source trial
    is_stratified: bool = False  # whether the randomization balances the arms within strata

    def hardest(self, name: str) -> Comparison:
        """The comparison that sets the trial's size."""
        return max(self.comparisons, key=lambda each: each.required[name].size.n or math.inf)

    def required(self, name: str) -> RequiredSize:
        return self.hardest(name).required[name]

    @cached_property
    def checks(self) -> dict[str, SafetyCheck]:
        """Each estimator's worst, over the comparisons."""
        names, comparisons = self.estimators.names, self.comparisons
        return {name: worst(each.required[name].check for each in comparisons) for name in names}

    @cached_property
    def reference(self) -> str | None:
        sizes = (pair for comparison in self.comparisons for pair in comparison.required.items())
        return self.estimators.usable_reference({name for name, size in sizes if size.fails})

    @cached_property
    def candidates(self) -> dict[str, Cost]:
        """The safe estimators that have an n, the simplest first."""
        safe = (name for name in self.estimators.by_simplicity if self.checks[name].is_safe)
        return {name: cost for name in safe if (cost := self.required(name).cost)}

    def adjusts(self, name: str) -> bool:
        """Whether it uses any stratum or term."""
        formula = self.comparisons[0].formulas.get(name)
        return formula.coefficients > 0 if formula else name in self.estimators.adjusting

    def reduction(self, name: str, against: str | None = None) -> VarianceReduction | None:
        if not (self.residuals and (against := against or self.reference)):
            return None
        return variance_reduction(self.residuals[name], self.residuals[against])

    def is_surely_better(self, name: str, other: str) -> bool:
        """Beyond both uncertainties, and beyond what a more lenient test would gain by itself."""
        saved, required, rival = self.saved(name, against=other), *map(self.required, (name, other))
        if not (saved and saved.is_sure and required.cost and rival.cost):
            return False
        gap = rival.cost.over(required.cost)
        return gap.value - max(required.leniency - rival.leniency, 0) > WORTHWHILE + Z * gap.mcse

    def saved(
        self, name: str, comparison: Comparison | None = None, against: str | None = None
    ) -> PatientsSaved | None:
        """Against the reference by default. None if the type I error is unknown or likely inflated.

        Without a `comparison`, each of the two has the one that sets its size.
        """
        if not (against := against or self.reference):
            return None
        required, reference = (
            (comparison or self.hardest(each)).required[each] for each in (name, against)
        )
        comparison = comparison or self.hardest(name)
        if not (required.cost and reference.cost):
            return None
        if required.type_1_grade is None or required.type_1_grade > Grade.LIKELY_WITHIN:
            return None
        n, n_reference = required.size.n or 0, reference.size.n or 0  # A cost comes with an n.
        saved, source = n_reference - n, None
        reach = Z * error_of(n_reference * reference.cost.influence - n * required.cost.influence)
        # Use the sizes before rounding, which alone can save one patient in each arm.
        exact = math.exp(reference.cost.value) - math.exp(required.cost.value)
        monte_carlo = min(math.floor(exact - reach), saved), max(math.ceil(exact + reach), saved)
        if reduction := self.reduction(name, against):
            # Centre this interval on what the real patients show, and not on the population.
            direct = reduction.direct
            centre = n * direct.ratio / reduction.predicted
            low, high = (n_reference - centre * math.exp(z * direct.log_se) for z in (Z, -Z))
            if against not in self.estimators.adjusting:
                # An inflated type I error also lowers n. That is no gain from covariates.
                low = min(low, n_reference * direct.saving_between(Z)[0])
            source = math.floor(low), math.ceil(high)
        more, fewer = comparison.events(n_reference), comparison.events(n)
        events = None if more is None or fewer is None else more - fewer
        return PatientsSaved(saved, events, monte_carlo, source)


class Recommendation(NamedTuple):
    """Which analysis. How much credit the size takes for it is decided in planned_size.py."""

    estimator: str | None
    rival: str | None = None  # a candidate that needs fewer patients, and is not chosen
    displaced: str | None = None  # the preferred candidate, if another is surely better
    passed_over: str | None = None  # the most preferred of all, if it is no candidate
    is_fixed: bool = False  # by the user
    # If there is no estimator, one of these may say why.
    unsized: str | None = None  # the most preferred that may be safe, but has no n on this grid
    is_unsettled: bool = False  # More replicates may show that one is safe.


def recommend(problem: SampleSizeProblem, primary: str | None = None) -> Recommendation:
    """The most preferred of the safe estimators, unless another is surely better."""
    costs, preferred = problem.candidates, problem.estimators.by_preference
    if not (first := primary or next((name for name in preferred if name in costs), None)):
        hopeful = [name for name in preferred if problem.checks[name].grade < Grade.BEYOND]
        unsized = next((name for name in hopeful if problem.required(name).size.obstacle), None)
        return Recommendation(None, unsized=unsized, is_unsettled=bool(hopeful))
    chosen = primary or _replacement(problem, first) or first
    rival = cheapest(costs) if costs else None
    sizes = [problem.required(name).size.n or 0 for name in (rival or chosen, chosen)]
    return Recommendation(
        chosen,
        rival=rival if rival and sizes[0] < sizes[1] else None,
        displaced=None if chosen == first else first,
        passed_over=None if primary or first == preferred[0] else preferred[0],
        is_fixed=bool(primary),
    )


def _replacement(problem: SampleSizeProblem, first: str) -> str | None:
    """If one is surely better, the most preferred that is as good as the best of those."""
    costs = {
        name: problem.candidates[name]
        for name in problem.estimators.by_preference
        if name in problem.candidates and name != first and may_replace(problem, name, first)
    }
    if not (
        better := [cost.value for n, cost in costs.items() if problem.is_surely_better(n, first)]
    ):
        return None
    return simplest_of_best({n: cost for n, cost in costs.items() if cost.value >= min(better)})


def may_replace(problem: SampleSizeProblem, name: str, other: str) -> bool:
    """Precision is a reason to drop covariates, but not patients or the design's strata."""
    new, old = map(problem.estimators.omits, (name, other))
    return new.patients <= old.patients and (new.strata <= old.strata or not problem.is_stratified)


def misrepresented(problem: SampleSizeProblem) -> str | None:
    """The simplest estimator whose gain in the population is not that in the real patients."""
    reductions = ((name, problem.reduction(name)) for name in problem.estimators.by_simplicity)
    return next((name for name, reduction in reductions if reduction and reduction.disagrees), None)
