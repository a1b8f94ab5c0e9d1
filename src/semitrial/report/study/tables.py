"""The study's tables: what goes in each cell, and the notes under it."""

import math
import statistics

import numpy as np

from semitrial.outcomes import remedy
from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.study.results import GridCell, Results, shown
from semitrial.simulation.measures import BIAS_CONTROLLED, FAMILY, Measure, mean_of
from semitrial.words import say

SCALED = {"bias": "Bias", BIAS_CONTROLLED: "Controlled bias", "sd": "SD", "se": "SE"}
_IMBALANCE = {"overall": "Overall", "margin": "By margin", "stratum": "Within strata"}
_FAMILYWISE = {"familywise_error_unadjusted": "Each at its own level", "familywise_error": "Holm"}


def with_error(measure: Measure, factor: float, decimals: int) -> str:
    if math.isnan(measure.value):
        return UNDEFINED
    error = factor * measure.mcse
    # An error that would round to 0 keeps its first digit.
    is_hidden = 1e-3 < error * 10**decimals < 0.5
    digits = -math.floor(math.log10(error)) if is_hidden else decimals
    return f"{factor * measure.value:z.{decimals}f} ({error:.{digits}f})"


def _decimals(results: Results, name: str, factor: float) -> int:
    """Enough for the first digit of a typical Monte Carlo error."""
    errors = [m.mcse for key, m in results.measures.items() if key[-1] == name and m.mcse > 0]
    return max(0, -math.floor(math.log10(factor * statistics.median(errors)))) if errors else 2


def _lead(results: Results, cell: GridCell) -> list[str]:
    return [*map(shown, results.place(cell).values())]


def main_table(results: Results) -> Table:
    study, scale, has_effect = results.study, results.study.scale, bool(results.values("effect"))
    decimals = _decimals(results, "sd", scale)
    scaled = {
        m: h for m, h in SCALED.items() if m != BIAS_CONTROLLED or results.has_controlled_bias
    }
    shares = {"coverage": "CP"} | ({"rejection_rate": "Rejected"} if has_effect else {})
    any_failed = any(cell.reasons(name) for cell in results.cells for name in results.estimators)
    rows = [
        [
            *_lead(results, cell),
            name,
            *(with_error(results.measure(cell, name, m), scale, decimals) for m in scaled),
            *(with_error(results.measure(cell, name, m), 100, 1) for m in shares),
            *([str(results.failures(cell, name))] if any_failed else []),
        ]
        for cell in results.cells
        for name in results.estimators
    ]
    header = [*results.varying, "Estimator", *scaled.values(), *shares.values()]
    header += ["Failures"] if any_failed else []
    values = {"any_failed": any_failed, "truths": _truths(results), "error": _truth_error(results)}
    notes = results.say_each("tables.main", "columns", "controlled", "truth", "failures", **values)
    for spec in study.estimators:
        notes += results.say_each("tables.main", "estimator", spec=spec)
    notes += results.say_each("leaving", "handlings")
    first = results.cells[0]
    fixed = [f"n = {first.scenario.n:,}"] if "n" not in results.varying else []
    fixed += [f"p = {first.summary.terms}"] if "p" not in results.varying else []
    fixed += [first.scenario.randomization] if "randomization" not in results.varying else []
    title = f"{study.name}: " + ", ".join([*fixed, f"{study.replicates:,} replicates"])
    return Table(title, header, rows, len(results.varying) + 1, notes + results.cautions)


def _truths(results: Results) -> list[str]:
    return [*dict.fromkeys(results.say("tables.main.true_value", cell=c) for c in results.cells)]


def _truth_error(results: Results) -> float | None:
    """The Monte Carlo error of a true effect that is found by numerical integration."""
    contrast, integrals = results.contrast, results.population.integrals
    if not integrals or results.study.resample == "once" or "effect" in results.varying:
        return None
    return mean_of(np.array([contrast.shown(e) for (e,) in contrast.of(np.array(integrals))])).mcse


def other_measures_table(results: Results) -> Table:
    scale = results.study.scale
    columns = {
        "sd_se_ratio": ("SD/SE", 1, 3),
        "relative_precision": ("Precision gain, %", 1, 1),
        "mse": ("MSE", scale**2, _decimals(results, "mse", scale**2)),
        "interval_width": ("Width", scale, _decimals(results, "interval_width", scale)),
        "mc_coverage": ("MC CP", 100, 1),
        "bias_eliminated_coverage": ("CP without bias", 100, 1),
        "rejection_rate": ("Rejected", 100, 1),
    }
    rows = [
        [*_lead(results, cell), name]
        + [with_error(results.measure(cell, name, m), *form[1:]) for m, form in columns.items()]
        for cell in results.cells
        for name in results.estimators
    ]
    header = [*results.varying, "Estimator", *(title for title, _, _ in columns.values())]
    notes = [results.say("tables.other_measures")]
    return Table("Other measures", header, rows, len(results.varying) + 1, notes)


def familywise_table(results: Results) -> Table | None:
    if not results.has_several_arms:
        return None
    rows = [
        [*map(shown, shared.values()), name]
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
    designs = {(c.scenario.n, c.scenario.randomization): c.summary for c in results.cells}
    rows = [
        [str(n), design, *(with_error(summary.imbalance[kind], 1, 2) for kind in _IMBALANCE)]
        for (n, design), summary in designs.items()
    ]
    notes = [say("tables.imbalance")]
    return Table("Imbalance", ["n", "randomization", *_IMBALANCE.values()], rows, 2, notes)


def failures_table(results: Results) -> Table | None:
    rows = [
        [*_lead(results, cell), name, reason, str(count)]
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
