"""A planning study's answer: the patients that each estimator needs, and saves."""

import math
from collections.abc import Mapping
from typing import Any

from semitrial.measures.performance import Measure
from semitrial.measures.planning import SampleSize, is_inflated, sample_size
from semitrial.populations.fitted import FittedPopulation
from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.results import Case, Results, shown
from semitrial.report.tables import with_error

# With fewer, a true type I error of 7% at a nominal 5% often escapes the flag.
_REPLICATES_TO_JUDGE = 1000


def power(results: Results, case: Case, estimator: str) -> Measure:
    """The share of all replicates that reject: a failed analysis shows no effect."""
    count = results.study.replicates
    rate = results.measure(case, estimator, "rejection_rate").value
    share = 0.0 if math.isnan(rate) else rate * (1 - results.failures(case, estimator) / count)
    return Measure(share, math.sqrt(share * (1 - share) / count))


def sample_size_records(results: Results) -> list[dict[str, Any]]:
    records, no_effect = [], results.contrast.null
    for shared, group in results.slices("n", "effect") if results.is_planning else ():
        null = {case.scenario.n: case for case in group if case.scenario.effect == no_effect}
        for effect in (each for each in results.values("effect") if each != no_effect):
            curve = sorted(
                (c for c in group if c.scenario.effect == effect), key=lambda c: c.scenario.n
            )
            sizes = {name: _size(results, curve, name) for name in results.estimators}
            records += [
                shared | {"effect": effect} | _record(results, name, sizes, null)
                for name in results.estimators
            ]
    return records


def _size(results: Results, curve: list[Case], estimator: str) -> SampleSize:
    shares = [power(results, case, estimator).value for case in curve]
    study = results.study
    return sample_size([c.scenario.n for c in curve], shares, study.replicates, study.target_power)


def _record(
    results: Results, name: str, sizes: Mapping[str, SampleSize], null: Mapping[int, Case]
) -> dict[str, Any]:
    size = sizes[name]
    worst, inflated = _type_1_error(results, name, size, null)
    against = results.study.reference
    reference = sizes[against].n if against in sizes else None
    obstacles = {
        size.obstacle: size.n is None,
        "type I error is inflated": inflated,
        f"type I error is unknown: add {results.contrast.null:g} to effect": not null,
        "type I error is unknown: its replicates failed": null and inflated is None,
        f"no saving without an n for {against}": size.n and reference is None,
    }
    note = "; ".join(text for text, applies in obstacles.items() if applies)
    saved = reference - size.n if reference and size.n and not note else None
    if saved is not None and _type_1_error(results, against, sizes[against], null)[1]:
        note = f"saving is understated: {against}'s type I error is inflated"
    if saved is not None and results.study.replicates < _REPLICATES_TO_JUDGE:
        note = "too few replicates to judge the type I error"
    return {
        "estimator": name,
        "target_power": results.study.target_power,
        "n": size.n,
        "n_low": size.low,
        "n_high": size.high,
        "patients_saved": saved,
        "type_1_error": worst.value,
        "type_1_error_mcse": worst.mcse,
        "type_1_inflated": inflated,
        "note": note,
    }


def _type_1_error(
    results: Results, name: str, size: SampleSize, null: Mapping[int, Case]
) -> tuple[Measure, bool | None]:
    """The larger rate at the sizes around n, and whether either is inflated; None if unknown."""
    study = results.study
    rates = [
        (rate, study.replicates - results.failures(null[n], name))
        for n in size.near
        if null and not math.isnan((rate := results.measure(null[n], name, "rejection_rate")).value)
    ]
    if not rates:
        return Measure(), None
    inflated = any(is_inflated(rate.value, 1 - study.level, count) for rate, count in rates)
    return max(rate for rate, _ in rates), inflated


def sample_size_table(results: Results) -> Table | None:
    if not (records := sample_size_records(results)):
        return None
    keys = list(records[0])[: list(records[0]).index("estimator")]
    grid = results.values("n")
    rows = [
        [
            *(shown(record[key]) for key in keys),
            record["estimator"],
            record["note"],
            str(record["n"] or UNDEFINED),
            f"{record['n_low'] or f'< {min(grid)}'} to {record['n_high'] or f'> {max(grid)}'}"
            if record["n"]
            else UNDEFINED,
            UNDEFINED if record["patients_saved"] is None else str(record["patients_saved"]),
            with_error(Measure(record["type_1_error"], record["type_1_error_mcse"]), 100, 1),
        ]
        for record in records
    ]
    header = [*keys, "Estimator", "Caution", "n", "95% interval", "Saved", "Type I error"]
    notes = [
        "n is the analysed patients of all arms, interpolated within the grid. Its interval "
        "shows Monte Carlo error only, not how far the next trial may differ from the last. A "
        "failed analysis counts as no rejection.",
        f"Saved is against {results.study.reference}, and is withheld where the type I error is "
        "inflated or unknown. That error, in percent, is the larger at the grid's two sizes around "
        "n; it is inflated if more than two Monte Carlo errors above "
        f"{100 * (1 - results.study.level):.4g}.",
    ]
    if results.has_several_arms:
        notes.append(
            "Power and type I error are each comparison's own, with no adjustment for several."
        )
    if isinstance(population := results.population, FittedPopulation):
        kind, arms = population.kind, population.arms
        notes.append(kind.assumption(population.predictors, population.noise_sd, arms))
    notes += results.cautions
    title = f"Sample size for {100 * results.study.target_power:g}% power"
    return Table(title, header, rows, len(keys) + 2, notes)
