"""The tables of one trial's analysis."""

import math
from collections.abc import Iterable

from semitrial.analysis.effects import Effect
from semitrial.analysis.findings import Findings
from semitrial.errors import joined
from semitrial.report.markup import Table
from semitrial.spec.trial import TrialSpec
from semitrial.words import say

_TESTS = {
    "p_value": "p-value",
    "p_holm": "Holm",
    "p_noninferiority": "Non-inferiority p",
    "p_noninferiority_holm": "Its Holm",
    "p_randomization": "Randomization p",
}


def effects_table(findings: Findings, spec: TrialSpec) -> Table:
    trial, contrast = findings.trial, findings.request.contrast
    several = len(trial.arms) > 2
    rows = []
    for effect, numbers in zip(findings.effects, effect_texts(findings), strict=True):
        row = [method_label(findings, effect.method)]
        tests = _tests(findings, effect)
        p_values = [""] * len(tests) if effect.failure else tests.values()
        rows.append([*row, *[effect.arm] * several, *numbers, *p_values])
    header = ["Method", *["Arm"] * several, "Estimate", "SE of log" if contrast.is_ratio else "SE"]
    header += [_interval(findings), *tests]
    treated = joined(map(repr, trial.arms[1:]), "or")
    quantity = trial.kind.say("quantity", column=spec.outcome, event=spec.event)
    title = f"{contrast.say('heading')} {quantity}: "
    return Table(
        f"{title}{treated} {contrast.relation} {trial.arms[0]!r}", header, rows, 1 + several
    )


def method_label(findings: Findings, label: str, method: str = "") -> str:
    return f"{label} (primary)" if (method or label) == findings.primary else label


def effect_texts(findings: Findings) -> list[list[str]]:
    """Each effect's estimate, standard error and interval."""
    decimals = _decimals(effect.se for effect in findings.effects)
    return [
        ["no result", "", ""]
        if e.failure
        else _numbers(decimals, e.estimate, e.se, e.ci_low, e.ci_high)
        for e in findings.effects
    ]


def _tests(findings: Findings, effect: Effect) -> dict[str, str]:
    """The p-values, by the titles of their columns."""
    values = {"p_value": effect.p_value} | (
        {"p_holm": effect.p_holm} if findings.trial.arms[2:] else {}
    )
    values |= findings.tests[effect.method, effect.arm]
    texts = {title: p_value(values[key]) for key, title in _TESTS.items() if key in values}
    if (error := values.get("p_randomization_mcse")) is not None:
        texts[_TESTS["p_randomization"]] += f" ({error:.4f})"
    return texts


def means_table(findings: Findings, spec: TrialSpec) -> Table | None:
    if not (means := [*findings.raw_means, *findings.means]):
        return None
    decimals, kind = _decimals(mean.se for mean in means), findings.trial.kind
    rows = [
        [m.method, m.arm, *_numbers(decimals, m.mean, m.se, m.ci_low, m.ci_high)] for m in means
    ]
    header = ["Method", "Arm", kind.say("mean").capitalize(), "SE", _interval(findings)]
    return Table(
        f"In each arm, {kind.say('quantity', column=spec.outcome, event=spec.event)}",
        header,
        rows,
        2,
        [say("analysis.tables.means")],
    )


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
