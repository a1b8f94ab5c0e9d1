"""The tables of one trial's results."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from semitrial.analysis.cautions import leaves_range
from semitrial.analysis.dropout import COMPLETE_CASES
from semitrial.analysis.effects import Effect, Mean
from semitrial.analysis.findings import Findings
from semitrial.analysis.multiplicity import HOLM
from semitrial.analysis.sensitivity import TIPPING_POINT, refers_to_control
from semitrial.errors import joined
from semitrial.outcomes import CONTRASTS
from semitrial.report.markup import Table
from semitrial.spec.trial import TrialSpec
from semitrial.words import say, significant

_TESTS = {
    "p_value": "p-value",
    "p_holm": "Holm",
    "p_dunnett": "Dunnett",
    "p_noninferiority": "Non-inferiority p",
    "p_noninferiority_holm": "Its Holm",
    "p_noninferiority_dunnett": "Its Dunnett",
    "p_randomization": "Randomization p",
}
_HANDLING = {COMPLETE_CASES: "left out"}  # the others are shown by their own names


def repeats(findings: Findings) -> dict[str, str]:
    """Maps a method to an earlier one that has the same results, as happens without covariates."""
    results: dict[str, list[float]] = {}
    for effect in findings.effects:
        tests = findings.tests[effect.method, effect.arm].values()
        results.setdefault(effect.method, []).extend([effect.ci_low, effect.ci_high, *tests])
    same = {}
    for name, numbers in results.items():
        alike = (
            k for k, other in results.items() if k == name or all(map(math.isclose, numbers, other))
        )
        if (first := next(alike)) != name:
            same[name] = first
    return same


def effect_texts(findings: Findings) -> list[tuple[Effect, list[str]]]:
    """The effects to show, each with its estimate, standard error and interval as text."""
    contrast, repeated = findings.request.contrast, repeats(findings)
    effects = [effect for effect in findings.effects if effect.method not in repeated]
    effects += [effect for effect in findings.fallback if effect.contrast == contrast.name]
    return _with_texts(findings, effects)


def sensitivity_texts(findings: Findings) -> list[tuple[Effect, list[str]]]:
    """The same of the sensitivity analyses. The tipping point's name gains its shift."""
    effects = []
    for row in findings.sensitivity:
        shift = "" if math.isnan(row.shift) else f" (shift {_signed(row.shift)})"
        effects.append(replace(row.effect, method=row.effect.method + shift))
    return _with_texts(findings, effects)


def _signed(shift: float) -> str:
    return f"{'+' if shift > 0 else ''}{significant(shift, 3)}"


def _with_texts(findings: Findings, effects: Sequence[Effect]) -> list[tuple[Effect, list[str]]]:
    """The forest plot shows both tables, so they have the same decimals."""
    others = (_decimals([row.effect]) for row in findings.sensitivity if not row.effect.failure)
    decimals = max([_decimals(findings.effects), *others])
    return [
        (e, ["no result", "", ""] if e.failure else _numbers(findings, e, e.estimate, decimals))
        for e in effects
    ]


def effects_table(findings: Findings, spec: TrialSpec) -> Table:
    trial, contrast, shown = findings.trial, findings.request.contrast, effect_texts(findings)
    rows = []
    for effect, texts in shown:
        row = {"Method": method_label(findings, effect.method)}
        if findings.estimands:
            row["Estimand"] = findings.estimands[effect.method]
        if trial.kind.visits:
            row["Missing outcomes"] = _HANDLING.get(how := findings.handling(effect.method), how)
        rows.append(
            row | _cells(findings, effect, texts, findings.tests[effect.method, effect.arm])
        )
    same = repeats(findings)
    notes = [
        say("analysis.tables.same", first=first, others=[k for k in same if same[k] == first])
        for first in dict.fromkeys(same.values())
    ]
    notes += _flag_note(findings, (effect for effect, _ in shown))
    treated = joined(map(repr, trial.arms[1:]), "or")
    heading = contrast.say("neutral_heading" if findings.estimands else "heading")
    title = f"{heading} {_quantity(findings, spec)}: "
    title += f"{treated} {contrast.relation} {trial.arms[0]!r}"
    return _table(title, rows, notes)


def sensitivity_table(findings: Findings) -> Table | None:
    if not findings.sensitivity:
        return None
    rows, notes, request = [], [], findings.request
    for row, (effect, texts) in zip(findings.sensitivity, sensitivity_texts(findings), strict=True):
        rows.append({"Strategy": effect.method} | _cells(findings, effect, texts, row.tests))
        if row.effect.method == TIPPING_POINT and not effect.failure:
            shift = {"is_shifted": row.shift != 0, "is_higher": row.shift > 0}
            size = significant(abs(row.shift), 3)
            notes.append(
                say(
                    "sensitivity.tipping_point", arm=effect.arm, request=request, size=size, **shift
                )
            )
        elif effect.failure and not row.has_failed:
            notes.append(effect.failure)
    notes.append(say("sensitivity.method", refers=refers_to_control(request)))
    return _table(say("sensitivity.title"), rows, notes)


def _cells(
    findings: Findings, effect: Effect, texts: Sequence[str], tests: Mapping[str, float]
) -> dict[str, str]:
    value, se, interval = texts
    cells = {"Arm": effect.arm} if findings.trial.arms[2:] else {}
    cells |= {"Estimate": value, "SE of log" if findings.request.contrast.is_ratio else "SE": se}
    return cells | {interval_heading(findings): interval} | _tests(findings, effect, tests)


def _table(title: str, rows: Sequence[Mapping[str, str]], notes: Sequence[str]) -> Table:
    body = [[row.get(heading, "") for heading in rows[0]] for row in rows]
    return Table(title, [*rows[0]], body, [*rows[0]].index("Estimate"), notes)


def method_label(findings: Findings, method: str, label: str = "") -> str:
    return f"{label or method} (primary)" if method == findings.primary else label or method


def _tests(findings: Findings, effect: Effect, tests: Mapping[str, float]) -> dict[str, str]:
    """The p-values, by the titles of their columns."""
    values = {"p_value": effect.p_value, "p_holm": effect.p_holm, **tests}
    if findings.request.multiplicity != HOLM:
        values = {key: p for key, p in values.items() if not key.endswith(HOLM)}
    texts = {
        title: "" if math.isnan(values[key]) else p_value(values[key])
        for key, title in _TESTS.items()
        if key in values
    }
    if (error := values.get("p_randomization_mcse")) is not None:
        texts[_TESTS["p_randomization"]] += f" ({error:.4f})"
    return dict.fromkeys(texts, "") if effect.failure else texts


def means_table(findings: Findings, spec: TrialSpec, only_primary: bool = False) -> Table | None:
    repeated = repeats(findings)
    means = [m for m in findings.means if m.method not in repeated]
    means = [
        *findings.raw_means,
        *(m for m in means if m.method == findings.primary or not only_primary),
    ]
    if not means:
        return None
    decimals = _decimals(means)
    rows = [[m.method, m.arm, *_numbers(findings, m, m.mean, decimals)] for m in means]
    header = [
        "Method",
        "Arm",
        findings.trial.kind.say("mean").capitalize(),
        "SE",
        interval_heading(findings),
    ]
    handling = {findings.handling(m.method) for m in means[len(findings.raw_means) :]}
    note = say("analysis.tables.means", kind=findings.trial.kind, handling=handling)
    notes = [note, *_flag_note(findings, means)]
    return Table(f"In each arm, {_quantity(findings, spec)}", header, rows, 2, notes)


def p_value(value: float) -> str:
    return "<0.0001" if value < 0.0001 else f"{value:.4f}"


def interval_heading(findings: Findings) -> str:
    return f"{100 * findings.request.level:g}% interval"


def _quantity(findings: Findings, spec: TrialSpec) -> str:
    return findings.trial.kind.say(
        "quantity", column=findings.outcome, event=spec.event, options=dict(spec)
    )


def _flag_note(findings: Findings, results: Iterable[Mean | Effect]) -> list[str]:
    is_flagged = any(leaves_range(result, findings.trial.kind) for result in results)
    return [say("analysis.tables.outside")] if is_flagged else []


def _decimals(results: Sequence[Mean | Effect]) -> int:
    """Enough for two significant digits of the first result's standard error, in its own unit."""
    for result in results:
        # For a ratio, or a method without a standard error, the interval's width stands in.
        is_plain = isinstance(result, Mean) or not CONTRASTS[result.contrast].is_ratio
        value = result.mean if isinstance(result, Mean) else result.estimate
        for error in (result.se * (1 if is_plain else value), (result.ci_high - result.ci_low) / 4):
            if 0 < error < math.inf:
                return max(0 if is_plain else 2, _second_digit(error))
    return 3


def _second_digit(value: float) -> int:
    """The decimal place of its second significant digit."""
    return 1 - int(f"{value:.1e}".split("e")[1])


def _numbers(findings: Findings, result: Mean | Effect, value: float, decimals: int) -> list[str]:
    estimate, se, low, high = (
        f"{v:z.{decimals}f}" for v in (value, result.se, result.ci_low, result.ci_high)
    )
    if math.isnan(result.se):
        se = ""
    elif isinstance(result, Effect) and CONTRASTS[result.contrast].is_ratio:
        se = f"{result.se:.{max(_second_digit(result.se), 2)}f}"
    if math.isnan(result.ci_low):
        return [estimate, se, ""]
    if (
        low == high and result.ci_low < result.ci_high
    ):  # rounding must not give an interval of no width
        return _numbers(findings, result, value, decimals + 1)
    return [
        estimate,
        se,
        f"{low} to {high}{'*' if leaves_range(result, findings.trial.kind) else ''}",
    ]
