"""The study's tables: what goes in each cell, and the notes under it."""

import math
import statistics

import numpy as np

from semitrial.outcomes import remedy
from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.study.prose import estimator_notes
from semitrial.report.study.results import Case, Results, shown
from semitrial.simulation.measures import BIAS_CONTROLLED, FAMILY, Measure, mean_of

SCALED = {"bias": "Bias", BIAS_CONTROLLED: "Controlled bias", "sd": "SD", "se": "SE"}
_CONTROLLED = (
    "Controlled bias estimates the same bias with less Monte Carlo error, by control variates. It "
    "is withheld where replicates failed."
)
_IMBALANCE = {"overall": "Overall", "margin": "By margin", "stratum": "Within strata"}
_FAMILYWISE = {"familywise_error_unadjusted": "Each at its own level", "familywise_error": "Holm"}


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
    errors = [m.mcse for key, m in results.measures.items() if key[-1] == name and m.mcse > 0]
    return max(0, -math.floor(math.log10(factor * statistics.median(errors)))) if errors else 2


def _lead(results: Results, case: Case) -> list[str]:
    return [shown(case.value(key)) for key in results.varying]


def main_table(results: Results) -> Table:
    study, scale, has_effect = results.study, results.study.scale, bool(results.values("effect"))
    decimals = _decimals(results, "sd", scale)
    scaled = {
        m: h for m, h in SCALED.items() if m != BIAS_CONTROLLED or results.has_controlled_bias
    }
    shares = {"coverage": "CP"} | ({"rejection_rate": "Rejected"} if has_effect else {})
    any_failed = any(case.reasons(name) for case in results.cases for name in results.estimators)
    rows = [
        [
            *_lead(results, case),
            name,
            *(with_error(results.measure(case, name, m), scale, decimals) for m in scaled),
            *(with_error(results.measure(case, name, m), 100, 1) for m in shares),
            *([str(results.failures(case, name))] if any_failed else []),
        ]
        for case in results.cases
        for name in results.estimators
    ]
    header = [*results.varying, "Estimator", *scaled.values(), *shares.values()]
    units = [f"of the {results.scale_words}"] * results.contrast.is_ratio
    units += [f"times {scale:g}"] * (scale != 1)
    notes = [
        f"Bias, SD and SE are {', '.join(units)}. " * bool(units)
        + f"CP is the coverage of {100 * study.level:g}% intervals"
        + f", and Rejected the share that {results.rejection_words}" * has_effect
        + ", in percent. Monte Carlo errors are in parentheses.",
        *[_CONTROLLED] * results.has_controlled_bias,
        _truth_note(results),
        "Failed replicates are counted, and left out of the other columns."
        if any_failed
        else "No replicate failed.",
        *estimator_notes(results),
    ]
    first = results.cases[0]
    fixed = [f"n = {first.scenario.n:,}"] if "n" not in results.varying else []
    fixed += [f"p = {first.summary.terms}"] if "p" not in results.varying else []
    fixed += [first.scenario.randomization] if "randomization" not in results.varying else []
    title = f"{study.name}: " + ", ".join([*fixed, f"{study.replicates:,} replicates"])
    return Table(title, header + ["Failures"] * any_failed, rows, len(results.varying) + 1, notes)


def _truth_note(results: Results) -> str:
    contrast, population = results.contrast, results.population
    effect = results.contrast_words if contrast.is_ratio else "effect"
    against = f" against arm {population.arms[0]}" * results.has_several_arms
    if "effect" in results.varying:
        return f"The true {effect}{against} is in the column 'effect', not scaled."
    is_once = results.study.resample == "once"
    truths = dict.fromkeys(
        f"{contrast.shown(case.truth):.5g}"
        + f" (log {case.truth:.5g})" * contrast.is_ratio
        + f" for {case.arm_label}" * results.has_several_arms
        + f" at n = {case.scenario.n:,}" * is_once
        for case in results.cases
    )
    within = ""
    if population.integrals and not is_once:
        effects = [contrast.shown(each) for (each,) in contrast.of(np.array(population.integrals))]
        within = f" (Monte Carlo error {mean_of(np.array(effects)).mcse:.1g})"
    among = " in the one sample of patients" * is_once
    return f"True {effect}{against}{among}, not scaled: {', '.join(truths)}{within}."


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
        [*_lead(results, case), name]
        + [with_error(results.measure(case, name, m), *form[1:]) for m, form in columns.items()]
        for case in results.cases
        for name in results.estimators
    ]
    header = [*results.varying, "Estimator", *(title for title, _, _ in columns.values())]
    notes = [
        f"Precision gain is against {results.study.reference}, on the replicates where both have a "
        "result. MC CP is coverage with the SD in place of each standard error. Coverage and "
        "rejections are in percent."
        + f" Width and MSE are of the {results.scale_words}." * results.contrast.is_ratio
        + f" Width is times {scale:g}, and MSE times its square." * (scale != 1)
    ]
    return Table("Other measures", header, rows, len(results.varying) + 1, notes)


def familywise_table(results: Results) -> Table | None:
    if not results.has_several_arms:
        return None
    rows = [
        [*map(shown, shared.values()), name]
        + [
            with_error(results.measures[case.scenario.name, FAMILY, name, m], 100, 1)
            for m in _FAMILYWISE
        ]
        for shared, (case, *_) in results.slices("arm")
        for name in results.estimators
    ]
    header = [*results.varying[:-1], "Estimator", *_FAMILYWISE.values()]
    notes = [
        f"The percentage of trials in which any of the {len(results.population.arms) - 1} "
        "comparisons rejects its own true value. With no effect, that is the chance of any false "
        f"claim. Holm's adjustment should hold it to {100 * (1 - results.study.level):.4g}."
    ]
    return Table("Family-wise error", header, rows, len(results.varying), notes)


def imbalance_table(results: Results) -> Table:
    designs = {(c.scenario.n, c.scenario.randomization): c.summary for c in results.cases}
    rows = [
        [str(n), design, *(with_error(summary.imbalance[kind], 1, 2) for kind in _IMBALANCE)]
        for (n, design), summary in designs.items()
    ]
    notes = [
        "Mean imbalance: overall, in a level of one stratification variable, and in a stratum. It "
        "is how far each arm's size lies from its allocation, summed over the arms. At 1:1 that is "
        "the gap between the two."
    ]
    return Table("Imbalance", ["n", "randomization", *_IMBALANCE.values()], rows, 2, notes)


def failures_table(results: Results) -> Table | None:
    rows = [
        [*_lead(results, case), name, reason, str(count)]
        for case in results.cases
        for name in results.estimators
        for reason, count in _commonest(case.reasons(name))
    ]
    header = [*results.varying, "Estimator", "Reason", "Replicates"]
    reasons = dict.fromkeys(row[-2] for row in rows if remedy(row[-2]))
    notes = [f"Where {reason}: {remedy(reason).replace('`', '')}" for reason in reasons]
    return Table("Failures", header, rows, len(header) - 1, notes) if rows else None


def _commonest(reasons: list[tuple[str, int]], most: int = 5) -> list[tuple[str, int]]:
    rest = sum(count for _, count in reasons[most:])
    return reasons[:most] + ([("other reasons: see estimates.parquet", rest)] if rest else [])
