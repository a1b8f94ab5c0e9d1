"""The values that words/analysis.toml needs to describe one trial's analysis."""

from typing import Any

from semitrial.analysis.dropout import Attendance
from semitrial.analysis.findings import Findings, describe
from semitrial.analysis.sensitivity import refers_to_control
from semitrial.report.analysis.tables import effect_texts, p_value
from semitrial.spec.trial import TrialSpec
from semitrial.words import say


def _values(findings: Findings) -> dict[str, Any]:
    trial, request = findings.trial, findings.request
    values = {"trial": trial, "request": request, "kind": trial.kind, "contrast": request.contrast}
    values |= findings.dropout_values(findings.primary) | {"attendance": Attendance.of(trial)}
    return values | {"outcome": findings.outcome, "estimands": findings.estimands}


def interpretation(findings: Findings) -> str:
    """What a reader must know to interpret the effects, and how their estimands differ."""
    if not (estimands := findings.estimands):
        return findings.trial.kind.say("estimand")
    methods = {e: [k for k in estimands if estimands[k] == e] for e in ("conditional", "marginal")}
    is_adjusted = bool(findings.terms or findings.strata[1:])
    return findings.trial.kind.say("both_estimands", is_adjusted=is_adjusted, **methods)


def summary(findings: Findings) -> list[str]:
    """The primary result for each treated arm, and the marginal one if that is conditional."""
    marginal = (k for k, estimand in findings.estimands.items() if estimand == "marginal")
    shown = {findings.primary, next(marginal, findings.primary)}
    return [
        say(
            "analysis.result",
            effect=effect,
            value=value,
            interval=interval,
            tests=findings.tests[effect.method, effect.arm],
            p_is=_p_is,
            is_primary=effect.method == findings.primary,
            **_values(findings),
        )
        for effect, (value, _, interval) in effect_texts(findings)
        if effect.method in shown
    ]


def _p_is(p: float) -> str:
    return p_value(p).replace("<", "< ") if "<" in p_value(p) else f"= {p_value(p)}"


def estimand(findings: Findings, spec: TrialSpec) -> dict[str, str]:
    headings = ("Population", "Treatments", "Outcome", "Summary", "Missing outcomes")
    texts = {h: say(f"analysis.estimand.{h}", spec=spec, **_values(findings)) for h in headings}
    if primary := findings.estimands.get(findings.primary):
        values = {"primary": primary, "interpretation": interpretation(findings)}
        texts["Summary"] = say("analysis.estimand.with_conditional", **values)
    if assumed := dropout(findings):
        assumed["Intercurrent events"] += " " + say("missing.other_events")
    return texts | assumed


def dropout(findings: Findings) -> dict[str, str]:
    """What the analyses of a trial with visits assume of the patients who left, by heading."""
    texts, request = {}, findings.request
    if findings.trial.kind.visits:
        texts["Intercurrent events"] = say("missing.strategy", **_values(findings))
    if findings.sensitivity:
        texts["Sensitivity analyses"] = say(
            "sensitivity.estimand", request=request, refers=refers_to_control(request)
        )
    return texts


def method(findings: Findings, spec: TrialSpec) -> dict[str, str]:
    trial, request, name = findings.trial, findings.request, findings.primary
    choice = request.choices.get(name)
    terms = findings.terms_by_method.get(name, findings.terms)
    effects = (each for each in findings.effects if each.method == name and not each.failure)
    values = _values(findings) | {
        "spec": spec,
        "name": name,
        "description": describe(request.estimators[0], trial.kind),
        "strata": len(findings.strata),
        "terms": terms if choice is None or choice.method.adjusts else (),
        "is_imputed": any(column.has_missing for column in trial.baseline),
        "dfs": [*dict.fromkeys(f"{round(effect.df, 1):g}" for effect in effects)],
    }
    headings = ("Primary analysis", "Adjustment", "Inference")
    return {h: say(f"analysis.method.{h}", **values) for h in headings} | hypotheses(findings)


def hypotheses(findings: Findings) -> dict[str, str]:
    """The tests that were asked for, by heading."""
    trial, request, texts = findings.trial, findings.request, {}
    if request.margin:
        texts["Non-inferiority"] = request.margin.statement(
            request.contrast, trial.kind, request.level
        )
    if request.test:
        design, is_stratified = request.test.design, len(trial.strata.labels) > 1
        scheme = say(
            "randomization.design", design=design, arms=trial.arms, is_stratified=is_stratified
        )
        texts["Randomization test"] = say(
            "analysis.randomization_test", scheme=scheme, **_values(findings)
        )
    return texts
