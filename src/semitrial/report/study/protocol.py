"""A paragraph for the next trial's analysis plan."""

from pathlib import PurePosixPath

from semitrial.errors import counted, joined
from semitrial.report.study.questions import Question
from semitrial.report.study.results import Results
from semitrial.report.study.verdict import patients
from semitrial.report.words import randomization
from semitrial.simulation.populations.fitted import FittedPopulation


def analysis_plan(question: Question) -> str:
    """Empty without a recommendation, or without a source trial."""
    results, name = question.results, question.recommended
    study, population = results.study, results.population
    if name is None or study.trial is None or not isinstance(population, FittedPopulation):
        return ""
    comparison, kind = question.hardest(name), population.kind
    assert comparison.formula is not None
    control, *treated = population.arms
    quantity = kind.say("quantity", column=study.trial.outcome, event=study.trial.event)
    scheme = randomization(
        comparison.case.scenario.design, population.arms, len(population.strata.labels)
    )
    strata = joined(study.trial.strata)
    test = f"The test will be two-sided, at the {100 * results.nominal_error:.3g}% level."
    if study.margin:
        test = study.margin.statement(results.contrast, kind, study.level)
    formula = comparison.formula
    basis = f"{study.replicates:,} simulated trials at each size, based on the "
    basis += f"{len(population.trial.arm):,} patients of {PurePosixPath(study.trial.file).name}"
    sentences = [
        f"The estimand is the marginal {results.contrast_words}, comparing {quantity} under "
        f"{joined(treated, 'or')} with that under {control}, in all randomized patients.",
        kind.say("estimand"),
        f"Randomization: {scheme}",
        f"The strata are by {strata}." * bool(study.trial.strata),
        _method(results, name, comparison.case.summary.terms_by_estimator[name]),
        test,
        "Each comparison has that level, with no adjustment for several."
        * results.has_several_arms,
        f"The trial needs {patients(question, name)}, for {100 * study.target_power:g}% power at a "
        f"true {results.contrast_words} of {question.effect:g}.",
        f"That assumes {formula.say('assumption')}, and comes from {basis}.",
        formula.say("follow_up"),
        "Drop-out is taken to be unrelated to the outcome." * bool(study.dropout),
    ]
    saving = comparison.saving(name, question.reference) if question.reference else None
    if saving and name != question.reference and comparison.formula.adjusts(name):
        sentences.append(
            f"It also assumes that these strata and terms, in a linear model, remove "
            f"{1 - saving.predicted:z.0%} of the "
            f"variance that {question.reference} leaves; in that trial they removed "
            f"{1 - saving.direct.ratio:z.0%}."
        )
    if size := comparison.formula.size(name):
        sentences.append(f"{formula.say('formula')}, gives {size:,} patients.")
    return " ".join(filter(None, sentences))


def _method(results: Results, name: str, terms: int) -> str:
    if name not in results.choices:
        return f"The effect will be estimated by {name}, the study's own function."
    choice, study = results.choices[name], results.study
    reduction = results.population.kind.say("reduction", were="will be")
    text = f"{reduction} Each arm's mean will be estimated {choice.say('statement')}.".strip()
    if choice.method.adjusts and terms:
        assert study.trial is not None
        spec = next(each for each in study.estimators if each.name == name)
        columns = spec.covariates or [*study.trial.continuous, *study.trial.categorical]
        text += f" It will adjust for {counted(terms, 'term')}, from {joined(columns)}."
    if study.pool_strata and choice.method.uses_strata:
        text += f" Strata of fewer than {study.pool_strata} patients will be pooled."
    if choice.variance:
        text += f" Standard errors will be {choice.say_variance('statement')}."
    return text
