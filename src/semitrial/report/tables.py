"""The study's tables: what goes in each cell, and the notes under it."""

import math
import statistics
from typing import Any

from semitrial.measures.performance import Measure
from semitrial.report.markup import Table
from semitrial.report.results import Results, Scenario, shown

_SCALED = {"bias": "Bias", "sd": "SD", "se": "SE"}
_IMBALANCE = {"overall": "Overall", "margin": "By margin", "stratum": "Within strata"}
UNDEFINED = "n/a"


def with_error(measure: Measure, factor: float, decimals: int) -> str:
    if math.isnan(measure.value):
        return UNDEFINED
    error = factor * measure.mcse
    # An error that would round to 0 keeps its first digit.
    is_hidden = 1e-3 < error * 10**decimals < 0.5
    own = -math.floor(math.log10(error)) if is_hidden else decimals
    return f"{factor * measure.value:z.{decimals}f} ({error:.{own}f})"


def _decimals(results: Results, name: str, factor: float) -> int:
    """Enough for the first digit of a typical Monte Carlo error."""
    errors = [m.mcse for key, m in results.measures.items() if key[2] == name and m.mcse > 0]
    return max(0, -math.floor(math.log10(factor * statistics.median(errors)))) if errors else 2


def _lead(results: Results, scenario: Scenario) -> list[str]:
    return [shown(scenario[key]) for key in results.varying]


def main_table(results: Results) -> Table:
    study, scale = results.study, results.study["scale"]
    decimals = _decimals(results, "sd", scale)
    shares = {"coverage": "CP"} | ({"rejection_rate": "Rejected"} if study["effect"] else {})
    any_failed = any(any(s["failures"].values()) for s in results.scenarios)
    rows = [
        [
            *_lead(results, scenario),
            name,
            *(with_error(results.measure(scenario, name, m), scale, decimals) for m in _SCALED),
            *(with_error(results.measure(scenario, name, m), 100, 1) for m in shares),
            *([str(results.failures(scenario, name))] if any_failed else []),
        ]
        for scenario in results.scenarios
        for name in results.estimators
    ]
    header = [*results.varying, "Estimator", *_SCALED.values(), *shares.values()]
    times = f"Bias, SD and SE are times {scale:g}. " if scale != 1 else ""
    notes = [
        f"{times}CP is the coverage of {100 * study['level']:g}% intervals"
        + (", and Rejected the share that exclude 0" if study["effect"] else "")
        + ", in percent. Monte Carlo errors are in parentheses.",
        _truth_note(results),
        "Failed replicates are counted, and left out of the other columns."
        if any_failed
        else "No replicate failed.",
    ]
    first = results.scenarios[0]
    fixed = [f"n = {first['n']:,}"] if "n" not in results.varying else []
    fixed += [f"p = {first['terms']}"] if "p" not in results.varying else []
    fixed += [first["randomization"]] if "randomization" not in results.varying else []
    title = f"{results.name}: " + ", ".join([*fixed, f"{study['replicates']:,} replicates"])
    return Table(title, header + ["Failures"] * any_failed, rows, len(results.varying) + 1, notes)


def _truth_note(results: Results) -> str:
    if "effect" in results.varying:
        return "The true effect is in the column 'effect', not scaled."
    truths = {scenario["n"]: scenario["truth"] for scenario in results.scenarios}
    if results.study["resample"] == "once":
        listed = ", ".join(f"{truth:.5g} at n = {n:,}" for n, truth in truths.items())
        return f"True effect in the one sample of patients, not scaled: {listed}."
    error = results.population.facts.get("true_effect_error")
    within = f" (Monte Carlo error {error:.1g})" if error else ""
    return f"True effect, not scaled: {results.scenarios[0]['truth']:.5g}{within}."


def other_measures_table(results: Results) -> Table:
    scale = results.study["scale"]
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
        [*_lead(results, scenario), name]
        + [with_error(results.measure(scenario, name, m), *f) for m, (_, *f) in columns.items()]
        for scenario in results.scenarios
        for name in results.estimators
    ]
    header = [*results.varying, "Estimator", *(title for title, _, _ in columns.values())]
    notes = [
        "Precision gain is against the unadjusted estimator. MC CP is coverage with the SD in "
        "place of each standard error. Coverage and rejections are in percent."
        + (f" Width is times {scale:g}, and MSE times its square." if scale != 1 else "")
    ]
    return Table("Other measures", header, rows, len(results.varying) + 1, notes)


def imbalance_table(results: Results) -> Table:
    designs = {(s["n"], s["randomization"]): s["imbalance"] for s in results.scenarios}
    rows = [
        [str(n), design, *(with_error(Measure(*kinds[kind]), 1, 2) for kind in _IMBALANCE)]
        for (n, design), kinds in designs.items()
    ]
    notes = [
        "Mean absolute imbalance: overall, in a level of one stratification variable, and in a "
        "stratum. At 1:1 it is the treated less the controls; in general, twice the number "
        "treated beyond the allocation."
    ]
    return Table("Imbalance", ["n", "randomization", *_IMBALANCE.values()], rows, 2, notes)


def failures_table(results: Results) -> Table | None:
    rows = [
        [*_lead(results, scenario), name, reason, str(count)]
        for scenario in results.scenarios
        for name in results.estimators
        for reason, count in _commonest(scenario["failures"][name])
    ]
    header = [*results.varying, "Estimator", "Reason", "Replicates"]
    return Table("Failures", header, rows, len(header) - 1) if rows else None


def _commonest(reasons: list[tuple[str, int]], most: int = 5) -> list[tuple[str, int]]:
    rest = sum(count for _, count in reasons[most:])
    return reasons[:most] + ([("other reasons: see estimates.parquet", rest)] if rest else [])


def table_records(results: Results) -> list[dict[str, Any]]:
    """The main table with its numbers unrounded, and scaled as it shows them."""
    scale, records = results.study["scale"], []
    columns = [*((m, m, scale) for m in _SCALED), ("cp", "coverage", 100)]
    columns += [("rejected", "rejection_rate", 100)] if results.study["effect"] else []
    for scenario in results.scenarios:
        for name in results.estimators:
            record = results.key(scenario) | {"estimator": name}
            for column, measure, factor in columns:
                value, error = results.measure(scenario, name, measure)
                record |= {column: factor * value, f"{column}_mcse": factor * error}
            failures = results.failures(scenario, name)
            records.append(
                record | {"failures": failures, "truth": scenario["truth"], "scale": scale}
            )
    return records


def performance_records(results: Results) -> list[dict[str, Any]]:
    keys = {scenario["name"]: results.key(scenario) for scenario in results.scenarios}
    return [
        keys[scenario] | {"estimator": name, "measure": measure, **values._asdict()}
        for (scenario, name, measure), values in results.measures.items()
    ]


def imbalance_records(results: Results) -> list[dict[str, Any]]:
    return [
        results.key(scenario) | {"imbalance": kind, "value": value, "mcse": error}
        for scenario in results.scenarios
        for kind, (value, error) in scenario["imbalance"].items()
    ]
