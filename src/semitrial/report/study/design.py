"""A study's design in words: for the report, and as ademp.md for a paper."""

from typing import Any

from semitrial.errors import joined
from semitrial.randomization.design import Design
from semitrial.report.markup import markdown_text, paragraphs
from semitrial.report.study.performance import HEADINGS, main_measures, say_measures, say_truth
from semitrial.report.study.results import Results, shown
from semitrial.simulation.measures import BIAS_CONTROLLED
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.populations.own import OwnPopulation, Plasmode
from semitrial.trial.patients import describe_left_out
from semitrial.words import say

# The design's other headings describe how the data are generated.
_ESTIMANDS, _METHODS = ("Estimand",), ("Adjustment", "Missing outcomes", "Inference")
_PERFORMANCE = ("Family-wise error", "Sample size", "Failures", "Monte Carlo error")


def say_randomization(results: Results, design: Design) -> str:
    is_stratified = len(results.population.strata.labels) > 1
    arms = results.population.arms
    return say("randomization.design", design=design, arms=arms, is_stratified=is_stratified)


def describe_design(results: Results) -> dict[str, str]:
    """By heading."""
    population = results.population
    designs = {scenario.randomization: scenario.design for scenario in results.study.scenarios}
    values: dict[str, Any] = {
        "schemes": [say_randomization(results, design) for design in designs.values()],
        "term_counts": [*dict.fromkeys(cell.summary.terms for cell in results.cells)],
    }
    if isinstance(population, OwnPopulation):
        model = results.study.resolved["outcome_model" if results.study.trial else "synthetic"]
        fixed = {k: v for k, v in model.get("args", {}).items() if not isinstance(v, list)}
        values["fixed_args"] = (
            joined(f"{k} = {shown(v)}" for k, v in fixed.items()) if fixed else ""
        )
    if isinstance(population, FittedPopulation | Plasmode):
        values["left_out"] = describe_left_out(population.trial.left_out)
        count = population.trial.variables.count
        values["named"] = lambda groups: [say(f"study.groups.{g}") for g in groups if count([g])]
    headings = ["Source trial", "Variables"] if results.study.trial else []
    headings += [
        "Population",
        *(["Drop-out", "Missing outcomes"] if population.kind.visits else []),
    ]
    headings += ["Scenarios"] if results.study.scenarios[1:] else []
    headings += ["Simulated trials", "Randomization", "Estimand", "Adjustment", "Inference"]
    return {heading: results.say(f"study.design.{heading}", **values) for heading in headings}


def describe_estimators(results: Results) -> dict[str, str]:
    """By label."""
    specs = results.study.estimators
    return {results.labels[spec.name]: results.say("study.estimator", spec=spec) for spec in specs}


def ademp(results: Results) -> str:
    """In the order of Morris, White and Crowther (2019)."""
    study, design = results.study, describe_design(results)
    estimands, methods = (
        {h: design.pop(h) for h in part if h in design} for part in (_ESTIMANDS, _METHODS)
    )
    measures = study.table.measures or main_measures(results)
    others = [
        measure for measure in HEADINGS if measure not in measures and measure != BIAS_CONTROLLED
    ]
    sections = {
        "Aims": [markdown_text(" ".join((study.aim or results.say("study.aim")).split()))],
        "Data-generating mechanisms": [*_entries(design), *map(markdown_text, results.warnings)],
        "Estimands": [*map(markdown_text, (*estimands.values(), say_truth(results)))],
        "Methods": [
            "\n".join(f"- {entry}" for entry in _entries(describe_estimators(results))),
            *map(markdown_text, results.cautions),
            *_entries(methods),
        ],
        "Performance measures": _entries(
            {"Main measures": say_measures(results, measures)}
            | {"Other measures": say_measures(results, others)}
            | {heading: results.say(f"study.ademp.{heading}") for heading in _PERFORMANCE}
        ),
    }
    opening = paragraphs(f"Simulation study {study.name}", [say("study.ademp.opening")], 1)
    parts = ("\n\n".join([f"## {heading}", *texts]) + "\n" for heading, texts in sections.items())
    return "\n".join([opening, *parts])


def _entries(texts: dict[str, str]) -> list[str]:
    return [f"**{markdown_text(h)}.** {markdown_text(text)}" for h, text in texts.items() if text]
