"""A planning study's tables: the patients that each estimator needs, and saves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from semitrial.estimators.spec import Covariates
from semitrial.planning.closed_form import AGREEMENT
from semitrial.planning.ranking import Z
from semitrial.planning.recommendation import Comparison
from semitrial.planning.safety import Grade
from semitrial.planning.sources import SavingBySource, saving_by_source, variance_steps
from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.study.evidence import Plan
from semitrial.report.study.performance import with_error
from semitrial.report.study.reestimation import reestimation_columns
from semitrial.report.study.results import Results, keyed, shown
from semitrial.report.study.verdict import say_assumed
from semitrial.simulation.populations.fitted import FittedPopulation


@dataclass(frozen=True)
class SizeRow:
    """One estimator, in one comparison of one plan."""

    results: Results
    plan: Plan
    comparison: Comparison
    name: str

    @property
    def place(self) -> dict[str, Any]:
        arm = self.results.population.arms[self.comparison.arm]
        named = {"arm": arm} if self.results.has_several_arms else {}
        return self.plan.shared | named | {"effect": float(self.plan.cell.value("effect"))}

    @cached_property
    def record(self) -> dict[str, Any]:
        """Its line in sample_size.csv."""
        plan, comparison, name = self.plan, self.comparison, self.name
        required, formula = comparison.required[name], comparison.formulas.get(name)
        n, grade = required.size.n, required.type_1_grade
        saved, is_sure = plan.problem.saved(name, comparison), grade is not None and grade.is_sure
        analysed, enrolled = (
            (plan.allocation.analysed(n), plan.allocation.enrolled(n)) if n else ([], [])
        )
        monte_carlo = saved.monte_carlo if saved else (None, None)
        source_trial = (saved and saved.source_trial) or (None, None)
        record: dict[str, Any] = {
            "estimator": name,
            "target_power": self.results.study.target_power,
            "n": n,
            "n_low": required.size.low,
            "n_high": required.size.high,
            "patients_saved": saved and saved.patients,
            "type_1_error": required.type_1_error.value,
            "type_1_error_mcse": required.type_1_error.mcse,
            "type_1_inflated": grade is Grade.BEYOND if is_sure else None,
            "note": self.note(str),
            "recommended": name == plan.recommendation.estimator,
            "reference": plan.problem.reference,
            "n_formula": formula and formula.size,
            "n_by_arm": " + ".join(map(str, analysed)),
            "n_to_enrol": sum(enrolled) or None,
            "n_to_enrol_by_arm": " + ".join(map(str, enrolled)),
            **dict(zip(("saved_mc_low", "saved_mc_high"), monte_carlo, strict=True)),
            **dict(zip(("saved_low", "saved_high"), source_trial, strict=True)),
            "power_if_worthless": formula.power_if_worthless(n) if formula and n else None,
        }
        size, powers = plan.size(name), plan.power_range(name, comparison) or (None, None)
        record |= {"n_planned": size and size.n, "n_assured": size and size.assured}
        record["n_planned_to_enrol"] = size and sum(plan.allocation.enrolled(size.n))
        record |= dict(zip(("power_low", "power_high"), powers, strict=True))
        if comparison.form and (events := comparison.form.required_events):
            record |= {"events": n and comparison.events(n), "events_saved": saved and saved.events}
            record["events_schoenfeld"] = events
        if formula and self.results.handlings:
            record["dropout"] = plan.dropout
            record["saved_by_visits"] = n and formula.saved_by_visits(n)
        return keyed(
            self.place, record | reestimation_columns(self.results, plan, name, comparison.arm)
        )

    @property
    def label(self) -> str:
        return self.results.labels[self.name]

    def note(self, called: Callable[[str], str]) -> str:
        required, against = self.comparison.required[self.name], self.plan.problem.reference
        values: dict[str, Any] = {"required": required, "check": required.check, "plans": True}
        values |= {
            "name": called(self.name),
            "against": called(against or self.results.study.reference),
            "reference": self.comparison.required.get(against or ""),
        }
        parts = ["obstacle"] if required.fails else ["obstacle", "type_1_error", "check", "saving"]
        return "; ".join(self.results.say_each("sizes.caution", *parts, **values))


def size_rows(results: Results, plans: Sequence[Plan]) -> list[SizeRow]:
    pairs = ((plan, comparison) for plan in plans for comparison in plan.problem.comparisons)
    return [SizeRow(results, *pair, name) for pair in pairs for name in results.estimators]


def sample_size_table(results: Results, rows: Sequence[SizeRow]) -> Table | None:
    grid, lines = results.values("n"), []
    for row in rows:
        record, n = row.record, row.record["n"]
        limits = record["n_low"] or f"< {min(grid)}", record["n_high"] or f"> {max(grid)}"
        line = _shown(row.place) | {
            "Estimator": row.label,
            "Caution": row.note(results.labels.__getitem__),
            "n": n,
        }
        line |= {"Monte Carlo": n and _between(*limits), "Formula": record["n_formula"]}
        line["By arm"] = record["n_by_arm"] or None
        line["Planned"] = record["n_planned"]
        if results.dropout_allowance:
            line["To enrol"] = record["n_planned_to_enrol"]
        if row.plan.errors:
            powers = row.plan.power_range(row.name, row.comparison)
            line["True power, %"] = powers and _between(*(f"{100 * end:.0f}" for end in powers))
            line["Assured"] = record["n_assured"]
        if results.population.kind.visits[1:]:
            line["Saved by visits"] = record["saved_by_visits"]
        line["Type I error"] = with_error(row.comparison.required[row.name].type_1_error, 100, 1)
        if "events" in record:
            line |= {"Events": record["events"], "Schoenfeld": record["events_schoenfeld"]}
        lines.append(line)
    if not lines:
        return None
    notes = results.say_each("sizes", "n", "planned", "assured", "type_1_error", "several_arms")
    notes += results.say_each("leaving", "saved_note", "handlings")
    title = f"Sample size for {100 * results.study.target_power:g}% power"
    return _table(title, lines, "n", [*notes, *_gaps(results, rows), *results.cautions])


def _gaps(results: Results, rows: Sequence[SizeRow]) -> Iterator[str]:
    for row in rows:
        assumed = partial(say_assumed, results, row.plan, row.comparison)
        required, formula = row.comparison.required[row.name], row.comparison.formulas.get(row.name)
        if formula and row is rows[0]:
            yield results.say("sizes.formula", assumed=assumed, agreement=AGREEMENT)
        n, level = required.size.n, results.study.level
        if formula and n and (gap := formula.gap(n, required.near, level)):
            place = row.place if len(rows) > len(results.estimators) else {}
            yield results.say(
                "sizes.gap", name=row.label, place=place, gap=gap, formula=formula, assumed=assumed
            )


def savings_table(results: Results, rows: Sequence[SizeRow]) -> Table | None:
    lines = []
    for row in rows:
        record = row.record
        if row.name == record["reference"] or record["patients_saved"] is None:
            continue
        line = _shown(row.place) | {
            "Estimator": row.label,
            "Against": results.labels[record["reference"]],
        }
        line["Saved"] = record["patients_saved"]
        line["Monte Carlo"] = _between(record["saved_mc_low"], record["saved_mc_high"])
        if row.comparison.form:
            line["Source trial"] = _between(record["saved_low"], record["saved_high"])
            line["Population, %"] = line["Direct, %"] = None
            if reduction := row.plan.problem.reduction(row.name):
                limits = _between(
                    *(f"{100 * end:z.0f}" for end in reduction.direct.saving_between(Z))
                )
                line["Population, %"] = f"{100 * (1 - reduction.predicted):z.1f}"
                line["Direct, %"] = f"{100 * (1 - reduction.direct.ratio):z.1f} ({limits})"
            line["Power if worthless, %"] = f"{100 * record['power_if_worthless']:.0f}"
        if "events" in record:
            line["Events saved"] = record["events_saved"]
        lines.append(line)
    notes = results.say_each("sizes.savings", "monte_carlo", "source_trial", "variance")
    return _table("Patients saved", lines, "Saved", notes) if lines else None


def sources_table(results: Results, plans: Sequence[Plan]) -> Table | None:
    """The saving of each plan's primary analysis, by its source."""
    lines = []
    for plan in plans:
        if not (split := _saving_by_source(results, plan)):
            continue
        parts = [(source or "The strata", n) for source, n in split.parts.items()]
        parts += (
            [("The earlier visits", split.visits)] if results.population.kind.visits[1:] else []
        )
        parts += [
            ("Remainder", split.remainder),
            (f"Total, from {split.start} to {split.end}", split.start - split.end),
        ]
        place = _shown(plan.shared) | {"effect": plan.cell.value("effect")}
        place["Estimator"] = results.labels[str(plan.primary)]
        lines += [place | {"Source": source, "Saved": n} for source, n in parts]
    notes = results.say_each("sizes.sources", "order", "remainder", "visits")
    return _table("Where the saving comes from", lines, "Saved", notes) if lines else None


def _saving_by_source(results: Results, plan: Plan) -> SavingBySource | None:
    """It needs a reference that adjusts for no covariate."""
    study, problem, population = results.study, plan.problem, results.population
    name, reference = plan.primary, problem.reference
    if not (
        name and reference and isinstance(population, FittedPopulation) and problem.saved(name)
    ):
        return None
    if name == reference or reference in problem.estimators.adjusting or not problem.adjusts(name):
        return None
    spec = next(spec for spec in study.estimators if spec.name == name)
    common = Covariates(tuple(study.terms), plan.cell.scenario.p)
    steps = variance_steps(population.trial, spec, common, study.predictors)
    before, after = (problem.hardest(each).formulas[each] for each in (reference, name))
    start, end = (problem.required(each).size.n or 0 for each in (reference, name))
    known = {source: left for source, left in steps.items() if left}
    if known != steps or not before.variance_ratio:
        return None
    start += before.saved_by_visits(start)
    return saving_by_source(start, end, after.saved_by_visits(end), before.variance_ratio, known)


def _shown(place: dict[str, Any]) -> dict[str, Any]:
    """In a grid, None is a value and not a missing number."""
    return {variable: shown(value) for variable, value in place.items()}


def _between(low: Any, high: Any) -> str | None:
    return None if low is None else f"{low} to {high}"


def _table(title: str, lines: list[dict[str, Any]], first_number: str, notes: list[str]) -> Table:
    body = [[UNDEFINED if v is None else shown(v) for v in line.values()] for line in lines]
    return Table(title, [*lines[0]], body, [*lines[0]].index(first_number), notes)
