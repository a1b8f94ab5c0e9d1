"""A planning study's questions: for one effect and design, which estimator, and how many?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from semitrial.planning.ranking import Z, error_of, simplest_of_best
from semitrial.planning.safety import Grade
from semitrial.report.study import checks
from semitrial.report.study.evidence import Evidence
from semitrial.report.study.formula import Formula, Saving
from semitrial.report.study.needs import Need, need_of
from semitrial.report.study.results import Case, Results
from semitrial.simulation.populations.fitted import FittedPopulation

Interval = tuple[int, int]


@dataclass(frozen=True)
class Saved:
    patients: int
    monte_carlo: Interval
    source_trial: Interval | None

    @property
    def is_sure(self) -> bool:
        return all(each[0] > 0 for each in (self.monte_carlo, self.source_trial) if each)


@dataclass(frozen=True)
class Comparison:
    """One treated arm against the control."""

    case: Case  # any of its sizes
    needs: dict[str, Need]
    formula: Formula | None

    def saving(self, name: str, against: str) -> Saving | None:
        return self.formula.saving(name, against) if self.formula else None

    def saved(self, results: Results, name: str, against: str | None) -> Saved | None:
        """Withheld where the type I error is unknown, or likely beyond its tolerance."""
        own, other = self.needs[name], self.needs.get(against or "")
        if not (other and own.cost and other.cost and own.size.n and other.size.n):
            return None
        if own.type_1_grade is None or own.type_1_grade > Grade.LIKELY_WITHIN:
            return None
        n, saved, source = own.size.n, other.size.n - own.size.n, None
        reach = Z * error_of(other.size.n * other.cost.influence - n * own.cost.influence)
        # Before rounding, which alone can make a saving of one patient an arm.
        exact = math.exp(other.cost.value) - math.exp(own.cost.value)
        ends = min(math.floor(exact - reach), saved), max(math.ceil(exact + reach), saved)
        if saving := self.saving(name, other.name):
            # About what the real patients show, whatever the population made of them.
            centre, factor = n * saving.direct.ratio / saving.predicted, Z * saving.direct.log_se
            low, high = (other.size.n - centre * math.exp(each) for each in (factor, -factor))
            if not results.adjusts(other.name):  # or a lenient test would pass for a covariate
                low = min(low, other.size.n * saving.direct.saving_between(Z)[0])
            source = math.floor(low), math.ceil(high)
        return Saved(saved, ends, source)

    def events(self, n: int) -> int | None:
        """Those expected of n patients, if the outcome is a time to event."""
        share = self.formula.closed_form.events_per_patient if self.formula else None
        return round(n * share) if share else None

    def events_saved(self, n: int, saved: Saved) -> int | None:
        more, fewer = self.events(n + saved.patients), self.events(n)
        return None if more is None or fewer is None else more - fewer

    def arms(self, results: Results, n: int) -> tuple[list[int], list[int]]:
        """Each arm's patients to analyse, and to enrol."""
        design, labels = self.case.scenario.design, results.population.strata.labels
        shares = self.formula.shares if self.formula else design.shares(labels).mean(axis=0)
        enrolled = design.step * math.ceil(n / (1 - results.study.dropout) / design.step - 1e-9)
        return _split(n, shares.tolist()), _split(enrolled, shares.tolist())


@dataclass(frozen=True)
class Question:
    results: Results
    shared: dict[str, Any]  # the values of the grid that tell it from the others
    comparisons: list[Comparison]

    @property
    def effect(self) -> float:
        return float(self.comparisons[0].case.value("effect"))

    def hardest(self, name: str) -> Comparison:
        """The one that sets the trial's size."""
        return max(self.comparisons, key=lambda each: each.needs[name].size.n or math.inf)

    def need(self, name: str) -> Need:
        return self.hardest(name).needs[name]

    def check(self, name: str) -> checks.Check:
        return checks.worst([each.needs[name].check for each in self.comparisons])

    def saved(self, name: str) -> Saved | None:
        return self.hardest(name).saved(self.results, name, self.reference)

    @cached_property
    def reference(self) -> str | None:
        names = self.results.estimators
        failing = {n for n in names if any(each.needs[n].fails for each in self.comparisons)}
        return self.results.reference_without(failing)

    @cached_property
    def candidates(self) -> list[str]:
        """The safe ones that have an n, the simplest first."""
        safe = (n for n in self.results.by_simplicity if self.check(n).grade <= Grade.LIKELY_WITHIN)
        return [name for name in safe if self.need(name).cost]

    @cached_property
    def recommended(self) -> str | None:
        """To displace a safe reference, a saving must be beyond both of its uncertainties."""
        names = self.candidates
        if self.reference in names:
            sure = {name for name in names if (saved := self.saved(name)) and saved.is_sure}
            names = [name for name in names if name in sure] or [self.reference]
        costs = {name: cost for name in names if (cost := self.need(name).cost)}
        return simplest_of_best(costs) if costs else None


def questions(results: Results, evidence: Evidence) -> Iterator[Question]:
    population, effects = results.population, results.values("effect")
    for shared, group in results.slices("n", "effect", "arm") if results.is_planning else ():
        ordered = sorted(group, key=lambda case: case.scenario.n)
        for effect in (each for each in effects if each != results.null):
            comparisons = []
            for arm in range(1, len(population.arms)):
                curve, null = (
                    [case for case in ordered if (case.arm, case.scenario.effect) == (arm, own)]
                    for own in (effect, results.null)
                )
                needs = {n: need_of(results, evidence, curve, null, n) for n in results.estimators}
                formula = None
                if isinstance(population, FittedPopulation):
                    formula = Formula(results, evidence, population, curve[0])
                comparisons.append(Comparison(curve[0], needs, formula))
            yield Question(results, shared, comparisons)


def _split(n: int, shares: Sequence[float]) -> list[int]:
    """Whole numbers that add up to n."""
    ends = [round(n * sum(shares[:count])) for count in range(len(shares) + 1)]
    return [ends[arm + 1] - ends[arm] for arm in range(len(shares))]
