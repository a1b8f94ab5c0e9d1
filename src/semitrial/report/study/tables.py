"""A study's tables of family-wise error, imbalance and failures."""

from semitrial.base.quoting import printable
from semitrial.outcomes import remedy
from semitrial.report.markup import Table
from semitrial.report.study.performance import with_error
from semitrial.report.study.results import GridCell, Results, shown
from semitrial.simulation.measures import FAMILY
from semitrial.words import say

_IMBALANCE = {"overall": "Overall", "margin": "By margin", "stratum": "Within strata"}
_FAMILYWISE = {"familywise_error_unadjusted": "Each at its own level", "familywise_error": "Holm"}


def _lead(results: Results, cell: GridCell) -> list[str]:
    return [*map(shown, results.place(cell).values())]


def familywise_table(results: Results) -> Table | None:
    if not results.has_several_arms:
        return None
    rows = [
        [*map(shown, shared.values()), results.labels[name]]
        + [
            with_error(results.measures[cell.scenario.name, FAMILY, name, m], 100, 1)
            for m in _FAMILYWISE
        ]
        for shared, (cell, *_) in results.slices("arm")
        for name in results.estimators
    ]
    header = [*results.varying[:-1], "Estimator", *_FAMILYWISE.values()]
    notes = [results.say("tables.familywise")]
    return Table("Family-wise error", header, rows, len(results.varying), notes)


def imbalance_table(results: Results) -> Table:
    # The user's population may draw other strata for other arguments.
    variables = ["n", "randomization", *(v for v in results.arguments if v in results.varying)]
    designs = {tuple(shown(c.value(v)) for v in variables): c.summary for c in results.cells}
    rows = [
        [*design, *(with_error(summary.imbalance[kind], 1, 2) for kind in _IMBALANCE)]
        for design, summary in designs.items()
    ]
    header, notes = [*variables, *_IMBALANCE.values()], [say("tables.imbalance")]
    return Table("Imbalance", header, rows, len(variables), notes)


def times_table(results: Results) -> Table:
    """It differs between runs, so it stands only in the page."""
    usage = {results.labels[k]: results.usage[k] for k in results.estimators if k in results.usage}
    has_warnings = any(used.warnings for used in usage.values())
    rows = []
    for label, used in usage.items():
        commonest = [f"{printable(text)} ({count:,})" for text, count in used.warnings.items()][:3]
        warned = ["; ".join(commonest), f"{sum(used.warnings.values()):,}"] if has_warnings else []
        rows.append([label, *warned, f"{float(f'{used.milliseconds:.2g}'):,g}"])
    header = ["Estimator", *(["Texts", "Warnings"] if has_warnings else []), "Time, ms"]
    title, notes = "Time and warnings", [say("tables.times", has_warnings=has_warnings)]
    return Table(title if has_warnings else "Time", header, rows, 1 + has_warnings, notes)


def failures_table(results: Results) -> Table | None:
    rows = [
        [*_lead(results, cell), results.labels[name], reason, str(count)]
        for cell in results.cells
        for name in results.estimators
        for reason, count in _commonest(cell.reasons(name))
    ]
    header = [*results.varying, "Estimator", "Reason", "Replicates"]
    reasons = dict.fromkeys(row[-2] for row in rows if remedy(row[-2]))
    notes = [say("tables.remedy", reason=reason, remedy=remedy(reason)) for reason in reasons]
    return Table("Failures", header, rows, len(header) - 1, notes) if rows else None


def _commonest(reasons: list[tuple[str, int]], most: int = 5) -> list[tuple[str, int]]:
    rest = sum(count for _, count in reasons[most:])
    return reasons[:most] + ([(say("tables.other_reasons"), rest)] if rest else [])
