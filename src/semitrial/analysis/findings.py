"""A whole analysis of a clean trial: every method's results, and what they rest on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, filterfalse
from typing import NamedTuple

from semitrial.analysis import cautions
from semitrial.analysis.effects import Effect, Layout, Mean, effects_of, means_of
from semitrial.analysis.estimation import Estimation, estimate_effects
from semitrial.analysis.few_events import few_events
from semitrial.analysis.margin import margin_tests
from semitrial.analysis.randomization_test import randomization_test
from semitrial.analysis.request import Request
from semitrial.analysis.strata import StratumSummary, summarise_strata
from semitrial.base.streams import own_seeds
from semitrial.errors import EstimationError, listing
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes.kind import Description, OutcomeKind
from semitrial.trial.dropout import with_visit_models
from semitrial.trial.patients import Trial
from semitrial.words import Message, Note, is_warning, message


@dataclass(frozen=True)
class Findings:
    trial: Trial
    request: Request
    terms: Sequence[str]
    terms_by_method: Mapping[str, Sequence[str]]  # of those that have their own
    effects: Sequence[Effect]
    tests: Mapping[tuple[str, str], Mapping[str, float]]  # those asked for, by method and arm
    raw_means: Sequence[Mean]
    means: Sequence[Mean]
    strata: Sequence[StratumSummary]
    notes: Sequence[str]
    warnings: Sequence[str]
    description: Description
    # The results of a method that was not asked for, but that few events call for.
    fallback: Sequence[Effect] = ()
    has_strata_warning: bool = False

    @property
    def primary(self) -> str:
        return self.request.estimators[0].name

    @property
    def outcome(self) -> str:
        """The outcome's label in the files, or else its column's name."""
        column = self.request.options.trial.outcome
        return self.trial.labels.get(column, column)

    def reworded(self, reword: Callable[[str], str]) -> "Findings":
        """Messages name a study's keys, which a command turns into its options."""
        effects = [replace(e, failure=e.failure and reword(e.failure)) for e in self.effects]
        notes, warnings = ([*map(reword, texts)] for texts in (self.notes, self.warnings))
        return replace(self, effects=effects, notes=notes, warnings=warnings)

    @property
    def descriptions(self) -> dict[str, str]:
        suffixes = {
            name: f"; terms: {listing(terms) or 'none'}"
            for name, terms in self.terms_by_method.items()
        }
        return {
            e.name: describe(e, self.trial.kind) + suffixes.get(e.name, "")
            for e in self.request.estimators
        }


class Adjusted(NamedTuple):
    """The trial with one set of terms."""

    names: list[str]
    trial: Trials
    strata: list[StratumSummary]


def describe(estimator: EstimatorSpec, kind: OutcomeKind) -> str:
    if not isinstance(method := estimator.method, str):
        return f"the function {method.function} in {method.file}"
    return kind.say("method_description", choice=Choice.of(method))


def analyse(trial: Trial, request: Request) -> Findings:
    """Raises `EstimationError` if the primary analysis has no result for any arm."""
    trial.kind.check_contrast(request.contrast)
    if request.margin:
        request.margin.check(request.contrast, trial.kind, request.level)
    for choice in request.choices.values():
        choice.check_outcome(trial.kind.name)
        choice.check_contrast(request.contrast.name)
    for estimator in filter(lambda each: each.is_built_in, request.estimators):
        choice = request.choices[estimator.name]
        choice.check_dropout(bool(trial.kind.visits), estimator.on_complete_cases)
    layout = Layout.of(
        trial.reduced.outcome,
        trial.arm,
        trial.arms,
        trial.stratum,
        trial.strata.labels,
        request.pool_strata,
    )

    common, level = Covariates(request.terms, request.p), request.level

    @cache
    def adjusted(wanted: Covariates) -> Adjusted:
        names, values = trial.variables.only(wanted.columns).terms(wanted.groups)
        names, arrays = names[: wanted.p], layout.with_terms(wanted.cut(values)[0])
        strata = summarise_strata(layout, arrays, names)
        arrays, models = replace(arrays, outcome=trial.outcome[None]), request.options.visit_models
        return Adjusted(
            names, with_visit_models(arrays, trial, arrays.rows, models, wanted), strata
        )

    by_estimator = {e: adjusted(common.for_estimator(e)) for e in request.estimators}
    work = [(each, terms.trial) for each, terms in by_estimator.items()]
    fits = estimate_effects(
        work, request.contrast, partial(own_seeds, request.seed, [0]), trial.kind
    )
    effects = [
        effects_of(each, fits[each.name], layout, request.contrast, level) for each in by_estimator
    ]
    if all(effect.failure for effect in effects[0]):
        alternative = _alternative(trial, request, adjusted(common).trial)
        hint = f" The method {alternative} has a result here." if alternative else ""
        raise EstimationError(f"{effects[0][0].failure}{hint}", alternative)

    working = {
        each: terms
        for each, terms in by_estimator.items()
        if not fits[each.name].effects.failure.all()
    }
    fallback = few_events(
        trial.kind,
        trial.outcomes,
        layout,
        request.estimators,
        request.contrast,
        level,
        request.margin,
    )
    warnings = [
        *cautions.low_level(level),
        *filter(is_warning, trial.notes),
        *_margin_cautions(trial, request),
        *cautions.failures(request.estimators, fits, layout),
        *fallback.warnings,
        *_cautions(trial, working, layout),
    ]
    tests = dict(fallback.tests)
    for name, fit in fits.items():
        tests |= margin_tests(name, fit, request.margin, request.contrast, trial.arms)
    if request.test:
        test = randomization_test(request.test, request.seed, trial, work, request.contrast, fits)
        warnings += test.warnings
        for name, results in test.p_values.items():
            for arm, (p, error) in zip(trial.arms[1:], results, strict=True):
                tests[name, arm] |= {"p_randomization": p, "p_randomization_mcse": error}
    raw = means_of("raw", estimate_batch(layout.trial, ["crude"])["crude"], layout, level)
    means = [m for name, fit in fits.items() for m in means_of(name, fit.means, layout, level)]
    if trial.kind.is_pairwise:  # an arm then has no mean of its own
        raw, means = [], []
    warnings += cautions.outside_range(
        trial.kind, [*raw, *means], [*chain(*effects)], request.contrast
    )
    return Findings(
        trial=trial,
        request=request,
        terms=adjusted(common).names,
        terms_by_method={
            e.name: terms.names for e, terms in by_estimator.items() if e.has_own_terms
        },
        effects=[*chain(*effects)],
        tests=tests,
        raw_means=raw,
        means=means,
        strata=adjusted(common).strata,
        notes=[*map(str, _notes(trial, request, layout, fits))],
        warnings=[*map(str, warnings)],
        description=trial.kind.describe(trial.outcomes, layout.trial.stratum[0], level),
        fallback=fallback.effects,
        has_strata_warning=any(
            isinstance(w, Message) and w.name in cautions.OF_STRATA for w in warnings
        ),
    )


def _cautions(
    trial: Trial, working: Mapping[EstimatorSpec, Adjusted], layout: Layout
) -> cautions.Warnings:
    """For the estimators that have a result."""
    yield from (small := [*cautions.small_strata(list(working), layout)])
    yield from cautions.lone_patients(list(working), layout)
    for terms in {id(adjusted): adjusted for adjusted in working.values()}.values():
        users = [estimator for estimator, adjusted in working.items() if adjusted is terms]
        yield from () if small else cautions.crowding(users, terms.strata)
        yield from cautions.many_coefficients(users, layout, len(terms.names))
        yield from cautions.leverage(users, layout, terms.trial.covariates)
    is_pooled = len(layout.strata) < len(trial.strata.labels)
    yield from cautions.uneven_ratios(list(working), layout, is_pooled, trial.kind)
    yield from cautions.missing_outcomes(trial)


def _margin_cautions(trial: Trial, request: Request) -> cautions.Warnings:
    if request.margin:
        yield from request.margin.cautions(request.contrast, trial.kind, trial.reduced.outcome)


def _alternative(trial: Trial, request: Request, arrays: Trials) -> str | None:
    """A method that has a result where the primary one has none."""
    usual = [
        *filter(None, [trial.kind.fallback(trial.outcomes)]),
        "ancova",
        "ancova_ridge",
        "crude",
    ]
    for name in usual:
        offered = Choice.of(name).method.contrasts or [request.contrast.name]
        on_complete_cases = request.estimators[0].on_complete_cases
        work = [(EstimatorSpec(name, name, on_complete_cases=on_complete_cases), arrays)]
        is_barred = trial.kind.visits and Choice.of(name).method.outcome and not on_complete_cases
        if request.contrast.name in offered and not is_barred:
            fit = estimate_effects(work, request.contrast, list, trial.kind)[name]
            if not fit.effects.failure.any():
                return name
    return None


def _notes(
    trial: Trial, request: Request, layout: Layout, fits: Mapping[str, Estimation]
) -> Iterator[Note]:
    yield from filterfalse(is_warning, trial.reading_notes)
    yield from request.notes
    if unused := trial.variables.unused(request.terms):
        yield message("analysis.notes.unused", variables=unused)
    elif not trial.variables.names:
        yield message("analysis.notes.no_covariate")
    if pools := [label for label in layout.strata if label not in trial.strata.labels]:
        yield message("analysis.notes.pooled", pools=pools)
    for name, fit in fits.items():
        if fit.remark:
            yield message("analysis.notes.remark", method=name, remark=fit.remark)
