"""The values that words/verdict.toml and words/protocol.toml put into sentences."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from semitrial.estimators.methods import roles
from semitrial.outcomes import remedy
from semitrial.planning.assurance import DEFAULT_ASSURANCE
from semitrial.planning.planned_size import size_under
from semitrial.planning.ranking import most_precise
from semitrial.planning.recommendation import Comparison, may_replace, misrepresented
from semitrial.planning.safety import Grade, SafetyCheck, check_all
from semitrial.report.study.design import say_randomization
from semitrial.report.study.evidence import Evidence, Plan
from semitrial.report.study.reestimation import say_reestimation
from semitrial.report.study.results import Results, label
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.words import say

_HEADINGS = {
    "population": "Estimand: population",
    "treatments": "Estimand: treatments",
    "variable": "Estimand: variable",
    "intercurrent": "Estimand: intercurrent events",
    "summary": "Estimand: summary measure",
    "randomization": "Randomization",
    "analysis": "Primary analysis",
    "missing": "Missing data",
    "multiplicity": "Multiplicity",
    "size": "Sample size",
    "assumptions": "Assumptions of the sample size",
    "uncertainty": "Uncertainty of the power",
}


def verdict(evidence: Evidence, plans: Sequence[Plan]) -> list[str]:
    """Its paragraphs, which follow the study's warnings."""
    results, paragraphs = evidence.results, []
    say = partial(results.say, plans=plans, **_remedy(results))
    for plan in plans:
        values, problem = _values(results, plan), plan.problem
        parts = ["plan", *(["credit", "power", "thin"] if plan.n_planned else []), "several_arms"]
        paragraphs += [say(f"verdict.{part}", **values) for part in parts]
        paragraphs.append(say_reestimation(results, plan, "verdict"))
        paragraphs += results.say_each("leaving", "plan", **values)
        if form := values["comparison"].form:
            paragraphs += [values["assumed"]("verdict"), *map(str, form.warnings())]
        paragraphs.append(say("verdict.safety", graded=_by_grade(problem.checks)))
        if name := misrepresented(problem):
            paragraphs.append(
                say("verdict.misrepresented", name=name, reduction=problem.reduction(name))
            )
    if not plans:
        cells, level = results.cells, results.study.level
        checks = {n: check_all(evidence.performances(n, cells), level) for n in results.estimators}
        ranking = most_precise(evidence.estimators, checks, evidence.costs)
        paragraphs.append(say("verdict.safety", graded=_by_grade(checks)))
        paragraphs.append(say("verdict.ranking", ranking=ranking, graded=_by_grade(checks)))
    paragraphs.append(say("leaving.verdict"))
    return [*filter(None, paragraphs), say("verdict.closing")]


def protocols_of(results: Results, plans: Sequence[Plan]) -> dict[str, dict[str, str]]:
    """Each plan's, by the values that tell it from the others."""
    places = (
        label(p.shared | {"effect": p.cell.value("effect")}) if plans[1:] else "" for p in plans
    )
    pairs = zip(places, plans, strict=True)
    return {place: section for place, plan in pairs if (section := protocol(results, plan))}


def protocol(results: Results, plan: Plan) -> dict[str, str]:
    """The section for the next trial's protocol, by heading. It needs a source trial and a size."""
    name, population, study = plan.primary, results.population, results.study
    if not (name and plan.n_planned and isinstance(population, FittedPopulation)):
        return {}
    spec, design = next(s for s in study.estimators if s.name == name), plan.cell.scenario.design
    uses_strata, adjusts = roles(spec)
    has_terms = adjusts and plan.cell.summary.terms_by_estimator[name]
    values = _values(results, plan) | {
        "spec": spec,
        "design": design,
        "scheme": say_randomization(results, design),
        "is_stratified": plan.problem.is_stratified,
        "uses_strata": uses_strata and len(population.strata.labels) > 1,
        "variables": population.trial.variables.only(spec.covariates if has_terms else ()),
        "unless_stated": lambda key: "" if key in study.stated else f" {say('protocol.default')}",
    }
    texts = {h: results.say(f"protocol.{part}", **values) for part, h in _HEADINGS.items()}
    texts["Re-estimation of the sample size"] = say_reestimation(results, plan, "protocol")
    return {heading: text for heading, text in texts.items() if text}


def say_assumed(
    results: Results, plan: Plan, comparison: Comparison, name: str, **given: Any
) -> str:
    """A template under `plan` in the words of the kind of outcome."""
    columns, conditions = results.study.trial, plan.conditions
    if not (columns and conditions and comparison.form):
        return ""
    sds = [sd * k for sd, k in zip(conditions.model.sds, conditions.stretches, strict=False)]
    values = {"column": columns.outcome, "arms": results.population.arms, "means": conditions.means}
    values |= {"options": results.study.resolved["trial"], **given}
    return results.population.kind.say(f"plan.{name}", sds=sds, **values, **comparison.form.facts())


def _values(results: Results, plan: Plan) -> dict[str, Any]:
    name, study, rule = plan.primary, results.study, plan.rule
    comparison = plan.problem.hardest(name or results.estimators[0])
    return {
        **plan._asdict(),
        "name": name,
        "dropout": plan.dropout,
        "n": plan.n_planned,
        "size": name and plan.size(name),
        "required": name and comparison.required[name],
        "saved": name and plan.problem.saved(name),
        "powers": name and plan.power_range(name, comparison),
        "assurance": study.assurance or DEFAULT_ASSURANCE,
        "may_replace": partial(may_replace, plan.problem),
        "n_under": lambda method: size_under(
            method, plan.n_planned or 0, plan.allocation.shares, rule
        ),
        "comparison": comparison,
        "assumed": partial(say_assumed, results, plan, comparison),
    }


def _by_grade(checks: Mapping[str, SafetyCheck]) -> dict[str, dict[str, SafetyCheck]]:
    return {g.name: {name: c for name, c in checks.items() if c.grade is g} for g in Grade}


def _remedy(results: Results) -> dict[str, str]:
    """The first reason for failure that has a remedy, unless some estimator never fails."""
    failures = [results.cells[-1].reasons(name) for name in results.estimators]
    reasons = (why for counts in failures for why, _ in counts if all(failures) and remedy(why))
    reason = next(reasons, "")
    return {"reason": reason, "remedy": reason and remedy(reason).replace("`", "")}
