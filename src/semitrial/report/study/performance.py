"""The tables of performance measures: the report's two, and the one for a paper."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.study.results import GridCell, Results, label, shown
from semitrial.simulation.measures import BIAS_CONTROLLED, Measure

HEADINGS = {
    "bias": "Bias",
    BIAS_CONTROLLED: "Controlled bias",
    "sd": "SD",
    "se": "SE",
    "sd_se_ratio": "SD/SE",
    "relative_precision": "Precision gain, %",
    "mse": "MSE",
    "interval_width": "Width",
    "coverage": "CP",
    "mc_coverage": "MC CP",
    "bias_eliminated_coverage": "CP without bias",
    "rejection_rate": "Rejected",
}
_SCALED = ("bias", BIAS_CONTROLLED, "sd", "se", "interval_width")
_SHARES = ("coverage", "mc_coverage", "bias_eliminated_coverage", "rejection_rate")
_OTHERS = ("sd_se_ratio", "relative_precision", "mse", "interval_width", *_SHARES[1:])


class Column(NamedTuple):
    measure: str
    factor: float
    decimals: int

    @classmethod
    def of(cls, results: Results, measure: str) -> "Column":
        scale = results.study.scale
        if measure == "mse":
            return cls(measure, scale**2, _decimals(results, measure, scale**2))
        if measure in _SCALED:
            like = measure if measure == "interval_width" else "sd"
            return cls(measure, scale, _decimals(results, like, scale))
        return cls(measure, 100 if measure in _SHARES else 1, 3 if measure == "sd_se_ratio" else 1)

    def text(self, measure: Measure, has_error: bool) -> str:
        text = with_error(measure, self.factor, self.decimals)
        return text if has_error else text.partition(" ")[0]

    def largest_error(self, results: Results) -> str:
        """Rounded up, to the column's decimals."""
        errors = _errors(results, self.measure)
        units = math.ceil(self.factor * max(errors, default=0) * 10**self.decimals)
        return f"{units / 10**self.decimals:.{self.decimals}f}"


def with_error(measure: Measure, factor: float, decimals: int) -> str:
    if math.isnan(measure.value):
        return UNDEFINED
    error = factor * measure.mcse
    # An error that would round to 0 keeps its first digit.
    is_hidden = 1e-3 < error * 10**decimals < 0.5
    digits = -math.floor(math.log10(error)) if is_hidden else decimals
    return f"{factor * measure.value:z.{decimals}f} ({error:.{digits}f})"


def _errors(results: Results, name: str) -> list[float]:
    return [m.mcse for key, m in results.measures.items() if key[-1] == name and m.mcse > 0]


def _decimals(results: Results, name: str, factor: float) -> int:
    """Enough for the first digit of a typical Monte Carlo error."""
    errors = _errors(results, name)
    return max(0, -math.floor(math.log10(factor * statistics.median(errors)))) if errors else 2


def main_measures(results: Results) -> list[str]:
    controlled = [BIAS_CONTROLLED] if results.has_controlled_bias else []
    rejected = ["rejection_rate"] if results.values("effect") else []
    return ["bias", *controlled, "sd", "se", "coverage", *rejected]


def main_table(results: Results, measures: Sequence[str] = (), has_errors: bool = True) -> Table:
    study, measures = results.study, measures or main_measures(results)
    any_failed = any(cell.reasons(name) for cell in results.cells for name in results.estimators)
    table = _measures_table(results, measures, has_errors, any_failed)
    notes = [*table.notes, say_truth(results)]
    if terms := _by_arguments(results, lambda cell: str(cell.summary.terms)):
        notes.append(results.say("tables.main.terms", terms=terms))
    notes.append(results.say("tables.main.failures", any_failed=any_failed))
    for spec in study.estimators:
        notes += results.say_each("tables.main", "estimator", spec=spec)
    notes += results.say_each("leaving", "handlings")
    first = results.cells[0]
    fixed = [f"n = {first.scenario.n:,}"] if "n" not in results.varying else []
    fixed += [f"p = {first.summary.terms}"] if "p" not in results.varying and not terms else []
    fixed += [first.scenario.randomization] if "randomization" not in results.varying else []
    fixed += [label({v: first.value(v)}) for v in results.arguments if v not in results.varying]
    title = f"{study.name}: " + ", ".join([*fixed, f"{study.replicates:,} replicates"])
    return replace(table, title=title, notes=notes + results.cautions)


def other_measures_table(results: Results) -> Table:
    return replace(_measures_table(results, _OTHERS), title="Other measures")


def paper_table(results: Results) -> Table:
    """The main table as the study's `table` sets it."""
    options = results.study.table
    table = main_table(results, options.measures or (), options.errors == "each")
    if options.caption:
        table = replace(table, notes=[results.say("tables.main.replicates"), *table.notes])
    across, variables = options.across, [*results.varying, "estimator"]
    if across in variables:
        headings = (
            {shown(value): label({across: value}) for value in results.values(across)}
            if across != "estimator"
            else {text: text for text in results.labels.values()}
        )
        return _spread(table, variables.index(across), headings)
    numbers = len(table.header) - table.text_columns
    return replace(table, groups=[""] * numbers) if options.measures else table


def _spread(table: Table, column: int, headings: dict[str, str]) -> Table:
    """The numbers side by side, in a group for each value of one column of text."""
    count = table.text_columns
    lines: dict[tuple[str, ...], list[str]] = {}
    for row in table.rows:
        lines.setdefault((*row[:column], *row[column + 1 : count]), []).extend(row[count:])
    values, numbers = dict.fromkeys(row[column] for row in table.rows), [*table.header[count:]]
    return replace(
        table,
        header=[*table.header[:column], *table.header[column + 1 : count], *numbers * len(values)],
        rows=[[*lead, *cells] for lead, cells in lines.items()],
        text_columns=count - 1,
        groups=[headings[value] for value in values for _ in numbers],
    )


def _measures_table(
    results: Results, measures: Sequence[str], has_errors: bool = True, has_failures: bool = False
) -> Table:
    columns = [Column.of(results, measure) for measure in measures]
    rows = [
        [
            *map(shown, results.place(cell).values()),
            results.labels[name],
            *(c.text(results.measure(cell, name, c.measure), has_errors) for c in columns),
            *([str(results.failures(cell, name))] if has_failures else []),
        ]
        for cell in results.cells
        for name in results.estimators
    ]
    header = [*results.varying, "Estimator", *(HEADINGS[measure] for measure in measures)]
    header += ["Failures"] if has_failures else []
    values: dict[str, Any] = {
        "scaled": [HEADINGS[m] for m in measures if m in _SCALED],
        "shares": [HEADINGS[m] for m in measures if m in _SHARES],
        "has_mse": "mse" in measures,
        "largest": []
        if has_errors
        else [f"{c.largest_error(results)} for {HEADINGS[c.measure]}" for c in columns],
    }
    notes = [say_measures(results, measures), results.say("tables.main.units", **values)]
    return Table("", header, rows, len(results.varying) + 1, notes)


def say_measures(results: Results, measures: Sequence[str]) -> str:
    return " ".join(results.say_each("tables.measures", *measures))


def say_truth(results: Results) -> str:
    behind = results.arguments_behind(lambda cell: f"{cell.truth:z.5g}")
    truths = (
        results.say("tables.main.true_value", cell=cell, place={v: cell.value(v) for v in behind})
        for cell in results.cells
    )
    values = {"truths": [*dict.fromkeys(truths)], "error": _truth_error(results), "behind": behind}
    return results.say("tables.main.truth", **values)


def _by_arguments(results: Results, fact: Callable[[GridCell], str]) -> list[str]:
    """Such as "5 at k = 2". It is empty unless the population's arguments change the fact."""
    behind = results.arguments_behind(fact)
    variables = [v for v in results.varying if v in behind or v == "p"]
    texts = (f"{fact(c)} at {label({v: c.value(v) for v in variables})}" for c in results.cells)
    return [*dict.fromkeys(texts)] if behind else []


def _truth_error(results: Results) -> float:
    """The largest Monte Carlo error of a truth, on the estimates' scale. 0 if all are exact."""
    return max((e for each in results.summaries.values() for e in each.truth_errors), default=0)
