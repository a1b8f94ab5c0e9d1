"""The values that words/verdict.toml and words/protocol.toml put into sentences."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from semitrial.outcomes import remedy
from semitrial.planning.ranking import most_precise
from semitrial.planning.recommendation import Comparison, misrepresented
from semitrial.planning.safety import Grade, SafetyCheck, check_all
from semitrial.report.study.evidence import Evidence, Plan
from semitrial.report.study.results import Results
from semitrial.report.words import randomization


def verdict(evidence: Evidence, plans: Sequence[Plan]) -> list[str]:
    """Its paragraphs, which follow the study's warnings."""
    results, paragraphs = evidence.results, []
    say = partial(results.say, plans=plans, **_remedy(results))
    for plan in plans:
        values, problem = _values(results, plan), plan.problem
        paragraphs.append(say("verdict.plan", **values))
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
        paragraphs.append(say("verdict.ranking", ranking=ranking))
    paragraphs.append(say("leaving.verdict"))
    return [*filter(None, paragraphs), say("verdict.closing")]


def protocol(results: Results, plan: Plan) -> str:
    """A paragraph for the next trial's analysis plan. It needs a source trial and an estimator."""
    name, population = plan.recommendation.estimator, results.population
    if not (name and plan.conditions):
        return ""
    return results.say(
        "protocol.paragraph",
        scheme=randomization(
            plan.cell.scenario.design, population.arms, len(population.strata.labels)
        ),
        spec=next(spec for spec in results.study.estimators if spec.name == name),
        **_values(results, plan),
    )


def say_assumed(results: Results, plan: Plan, comparison: Comparison, name: str) -> str:
    """A template under `plan` in the words of the kind of outcome."""
    columns, conditions = results.study.trial, plan.conditions
    if not (columns and conditions and comparison.form):
        return ""
    sds = [sd * k for sd, k in zip(conditions.model.sds, conditions.stretches, strict=False)]
    values = {"column": columns.outcome, "arms": results.population.arms, "means": conditions.means}
    return results.population.kind.say(f"plan.{name}", sds=sds, **values, **comparison.form.facts())


def _values(results: Results, plan: Plan) -> dict[str, Any]:
    name = plan.recommendation.estimator
    comparison = plan.problem.hardest(name or results.estimators[0])
    return plan._asdict() | {
        "name": name,
        "dropout": plan.dropout,
        "n": name and comparison.required[name].size.n,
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
