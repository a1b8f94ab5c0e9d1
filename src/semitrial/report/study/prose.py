"""The study's design, in words."""

from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any

from semitrial.errors import counted, joined
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.report.study.results import Results, shown
from semitrial.report.study.settings import TrialColumns
from semitrial.report.words import randomization
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.populations.synthetic import SyntheticPopulation
from semitrial.trial.patients import describe_left_out

_MODELS = {
    "model1": "Model 1 of Gu, Liu and Ma (2025), with a continuous outcome",
    "model2": "Model 2 of Gu, Liu and Ma (2025), with a binary outcome",
    "figure1": "Model 1 of Gu, Liu and Ma (2025) with the identity as its scale matrix",
}
_TAILS = {"multivariate": "multivariate t", "independent": "mixed from independent t variables"}
_GROUPS = {
    "linear": "the continuous variables",
    "indicators": "indicators of the categories",
    "squares": "squares",
    "products": "products of pairs",
    "by_category": "products with the indicators",
    "splines": "a spline in each continuous variable",
}


def _joined(items: Iterable[Any], word: str = "and") -> str:
    return joined(map(shown, items), word)


def aim(results: Results) -> str:
    default = "Compare the bias, precision and coverage of covariate adjustments by simulation."
    if results.is_planning:
        default = "Find how many patients each covariate adjustment needs, and whether it is safe."
    return results.study.aim or default


def design(results: Results) -> dict[str, str]:
    study, arms = results.study, results.population.arms
    strata = len(results.population.strata.labels)
    kept = "One sample of patients is kept, and only the randomization is repeated. "
    count = f"{study.replicates:,} trials of {_joined(results.values('n'), 'or')} patients"
    designs = {scenario.randomization: scenario.design for scenario in study.scenarios}
    quantiles = (
        "t quantiles where an estimator says so, else normal ones"
        if results.has_df
        else "normal quantiles"
    )
    return _population(results) | {
        "Simulated trials": f"{count} in each scenario, from seed {study.seed}. "
        + (kept if study.resample == "once" else ""),
        "Randomization": " ".join(randomization(each, arms, strata) for each in designs.values()),
        "Estimand": _estimand(results),
        "Adjustment": _adjustment(results),
        "Inference": f"Two-sided {100 * study.level:g}% Wald intervals"
        + f" for the {results.scale_words}" * results.contrast.is_ratio
        + f", on {quantiles}."
        + (
            f" {study.margin.statement(results.contrast, results.population.kind, study.level)}"
            if study.margin
            else ""
        ),
    }


def estimators(results: Results) -> dict[str, str]:
    return {each.name: _estimator(results, each) for each in results.study.estimators}


def estimator_notes(results: Results) -> list[str]:
    """What a table's names do not say by themselves."""
    notes = [
        f"{each.name} is {_method(each)}{_own_terms(results, each)}."
        for each in results.study.estimators
        if each.has_own_terms or (each.is_built_in and each.name != each.method)
    ]
    return notes + results.cautions


def _method(estimator: EstimatorSpec) -> str:
    if isinstance(method := estimator.method, str):
        return method
    return f"the function {method.function} in {method.file}"


def _estimator(results: Results, estimator: EstimatorSpec) -> str:
    text = _method(estimator)
    if estimator.is_built_in:
        text = Choice.of(text).description
    return text + _own_terms(results, estimator)


def _own_terms(results: Results, estimator: EstimatorSpec) -> str:
    if not estimator.has_own_terms:
        return ""
    if not (count := results.cases[0].summary.terms_by_estimator[estimator.name]):
        return ", with no covariate"
    columns = f" from {joined(estimator.covariates)}" if estimator.covariates else ""
    groups = f" ({', '.join(estimator.terms)})" if estimator.terms else ""
    return f", with {counted(count, 'term')}{columns}{groups}"


def _population(results: Results) -> dict[str, str]:
    population, columns = results.population, results.study.trial
    if isinstance(population, SyntheticPopulation):
        covariates = f"The 30 prognostic covariates are {_TAILS[population.facts.tails]}"
        model = f"{_MODELS[population.facts.model]}, in four strata."
        return {"Population": f"{model} {covariates}, with 5 degrees of freedom."}
    assert isinstance(population, FittedPopulation)
    assert columns is not None
    return _fitted(population, columns)


def _fitted(population: FittedPopulation, columns: TrialColumns) -> dict[str, str]:
    trial = population.trial
    control, *treated = (
        f"{(trial.arm == code).sum():,} in arm {arm}" for code, arm in enumerate(trial.arms)
    )
    event = f" (event: {columns.event})" if columns.event else ""
    event = f" (event: {columns.status} is {columns.event})" if columns.status else event
    roles = ("strata", "continuous", "categorical")
    variables = (f"{role.title()}: {joined(getattr(columns, role))}." for role in roles)
    return {
        "Source trial": f"{PurePosixPath(columns.file).name}. Rows read: {trial.rows_read:,}. "
        f"Patients used: {joined(treated)} (treated) and {control} (control). "
        f"Left out: {describe_left_out(trial.left_out)}.",
        "Variables": f"Outcome: {columns.outcome}{event}. {' '.join(variables)}",
        "Population": _model(population),
    }


def _model(population: FittedPopulation) -> str:
    facts, trial = population.facts, population.trial
    if population.is_observed:
        moved = ", less their arm's mean difference from the control" * trial.kind.is_shifted
        return f"The trial's patients, drawn without replacement, with their real outcomes{moved}."
    parts = ["the strata"] * (len(trial.strata.labels) > 1)
    parts += [_GROUPS[group] for group in facts.model_terms if trial.variables.count([group])]
    model = (
        f"Each arm has its own {trial.kind.say('model')}, in {joined(parts or ['its mean alone'])}."
    )
    noise = trial.kind.say("noise", noise=facts.noise, is_calibrated=not facts.fits)
    if not facts.fits:
        blocks = joined(["the arm", *(block.name for block in facts.blocks)])
        model = (
            f"One {trial.kind.say('model')} is fitted to all arms, with {blocks}. "
            "It is calibrated: " + trial.kind.say("calibration_keeps") + "."
        )
    return f"The trial's patients, drawn with replacement. {model} {noise}"


def _estimand(results: Results) -> str:
    among = "the one sample" if results.study.resample == "once" else "the population"
    treated = "each treated arm" if results.has_several_arms else "treated"
    text = (
        f"The {results.contrast_words} in {among}, {treated} {results.contrast.relation} control."
    )
    population, effects = results.population, [*map(shown, results.values("effect"))]
    is_observed = isinstance(population, FittedPopulation) and population.is_observed
    text += f" {population.kind.say('set_effect', effects=effects, is_observed=is_observed)}"
    text = f"{text.rstrip()} {population.kind.say('estimand')}".rstrip()
    if sd := results.study.sd:
        text += f" Each arm's outcomes are rescaled to an SD of {sd:g}."
    if risk := results.study.control_risk:
        text += f" The control arm's risk is set to {risk:g}."
    return text


def _adjustment(results: Results) -> str:
    study, population = results.study, results.population
    *fewer, most = dict.fromkeys(case.summary.terms for case in results.cases)
    source = "the model's covariates"
    if isinstance(population, FittedPopulation):
        count = population.trial.variables.count
        source = joined([_GROUPS[g] for g in study.terms if count([g])] or ["noise alone"])
    text = f"For {_joined([*fewer, counted(most, 'term')], 'or')}, from: {source}."
    if not most:
        text = "For no covariate."
    text += " Each p takes the first p of them, and pads with noise." * bool(results.values("p"))
    if any(each.has_own_terms for each in study.estimators):
        text += " Some estimators have terms of their own."
    if study.pool_strata:
        text += f" Strata of fewer than {study.pool_strata} patients are pooled for the analysis."
    return f"{text} {population.kind.say('reduction', were='were')}".rstrip()
