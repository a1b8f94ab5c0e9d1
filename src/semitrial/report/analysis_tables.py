"""The tables of one trial's analysis."""

import math
from collections.abc import Iterable

from semitrial.effects.findings import Findings
from semitrial.errors import joined
from semitrial.report.markup import Table
from semitrial.trial.spec import TrialSpec


def effects_table(findings: Findings, spec: TrialSpec) -> Table:
    trial, contrast = findings.trial, findings.request.contrast
    several = len(trial.arms) > 2
    decimals = _decimals(effect.se for effect in findings.effects)
    rows = []
    for effect in findings.effects:
        row = [effect.method + " (primary)" * (effect.method == findings.primary)]
        numbers = _numbers(decimals, effect.estimate, effect.se, effect.ci_low, effect.ci_high)
        numbers += [p_value(p) for p in [effect.p_value] + [effect.p_holm] * several]
        numbers = ["no result", *[""] * (len(numbers) - 1)] if effect.failure else numbers
        rows.append(row + [effect.arm] * several + numbers)
    header = ["Method", *["Arm"] * several, "Estimate", "SE of log" if contrast.is_ratio else "SE"]
    header += [_interval(findings), "p-value", *["Holm"] * several]
    treated = joined(map(repr, trial.arms[1:]), "or")
    title = f"{contrast.heading} {trial.kind.quantity(spec.outcome, spec.event)}: "
    return Table(
        f"{title}{treated} {contrast.relation} {trial.arms[0]!r}", header, rows, 1 + several
    )


def means_table(findings: Findings, spec: TrialSpec) -> Table:
    means = [*findings.raw_means, *findings.means]
    decimals, kind = _decimals(mean.se for mean in means), findings.trial.kind
    rows = [
        [m.method, m.arm, *_numbers(decimals, m.mean, m.se, m.ci_low, m.ci_high)] for m in means
    ]
    header = ["Method", "Arm", kind.mean_words.title(), "SE", _interval(findings)]
    return Table(f"In each arm, {kind.quantity(spec.outcome, spec.event)}", header, rows, 2)


def p_value(value: float) -> str:
    return "<0.0001" if value < 0.0001 else f"{value:.4f}"


def _interval(findings: Findings) -> str:
    return f"{100 * findings.request.level:g}% interval"


def _decimals(errors: Iterable[float]) -> int:
    """Four significant digits of the smallest standard error."""
    least = min((se for se in errors if se > 0), default=1)
    return max(0, 3 - int(f"{least:e}".split("e")[1]))


def _numbers(decimals: int, *values: float) -> list[str]:
    value, se, low, high = (f"{v:.{decimals}f}" for v in values)
    return [value, "", ""] if math.isnan(values[1]) else [value, se, f"{low} to {high}"]
