"""The steps of one real trial's analysis: its estimates, its tests and its warnings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import chain, filterfalse

from semitrial.analysis import cautions
from semitrial.analysis.dropout import (
    COMPLETE_CASES,
    MODELLED,
    PREDICTED,
    complete_cases,
    handling_of,
    predictors_of,
)
from semitrial.analysis.effects import Layout, effects_of, means_of
from semitrial.analysis.estimation import Estimation, estimate_effects
from semitrial.analysis.few_events import few_events
from semitrial.analysis.findings import Findings
from semitrial.analysis.margin import margin_tests
from semitrial.analysis.multiplicity import DUNNETT, dunnett_tests
from semitrial.analysis.randomization_test import randomization_test
from semitrial.analysis.request import Request
from semitrial.analysis.sensitivity import (
    check_sensitivity,
    sensitivity_analyses,
    suits_mmrm,
)
from semitrial.analysis.strata import Adjusted, summarise_strata
from semitrial.base.streams import own_seeds
from semitrial.errors import EstimationError
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.trial.dropout import with_visit_models
from semitrial.trial.patients import Trial
from semitrial.words import Message, Note, is_warning, message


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
    if request.options.sensitivity:
        check_sensitivity(trial.kind, request.contrast)
    layout = Layout.of(
        trial.reduced.outcome,
        trial.arm,
        trial.arms,
        trial.stratum,
        trial.strata.labels,
        request.pool_strata,
    )

    observed = complete_cases(layout, trial)
    common, level = Covariates(request.terms, request.p), request.level
    handling = {e: handling_of(e, trial.kind) for e in request.estimators}
    primary = request.estimators[0]

    @cache
    def adjusted(wanted: Covariates, on_complete_cases: bool) -> Adjusted:
        names, values = trial.variables.only(wanted.columns).terms(wanted.groups)
        names, arrays = names[: wanted.p], layout.with_terms(wanted.cut(values)[0])
        used = observed if on_complete_cases else layout
        strata = summarise_strata(used, used.with_terms(arrays.covariates), names)
        arrays = replace(arrays, names=names, allocation=request.allocation(layout.strata))
        arrays, models = replace(arrays, outcome=trial.outcome[None]), request.options.visit_models
        return Adjusted(
            names, with_visit_models(arrays, trial, arrays.rows, models, wanted), used, strata
        )

    by_estimator = {
        e: adjusted(common.for_estimator(e), how == COMPLETE_CASES) for e, how in handling.items()
    }
    shared = adjusted(common, handling[primary] == COMPLETE_CASES)
    work = [(each, terms.trial) for each, terms in by_estimator.items()]
    fits = estimate_effects(
        work, request.contrast, partial(own_seeds, request.seed, [0]), trial.kind
    )
    effects = [
        effects_of(each, fits[each.name], terms.layout, request.contrast, level)
        for each, terms in by_estimator.items()
    ]
    if all(effect.failure for effect in effects[0]):
        alternative = _alternative(trial, request, shared.trial)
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
    predictors = {
        e: predictors_of(e, trial, request, len(layout.strata), terms.names)
        for e, terms in by_estimator.items()
    }
    levels = {e.name: predictors[e].levels for e in working if handling[e] == PREDICTED}
    sensitivity, failures = sensitivity_analyses(request, by_estimator[primary].trial, layout)
    warnings = [
        *cautions.low_level(level),
        *filter(is_warning, trial.notes),
        *cautions.wide_margin(trial, request, observed),
        *cautions.failures({e: terms.layout for e, terms in by_estimator.items()}, fits),
        *failures,
        *fallback.warnings,
        *cautions.of_methods(trial, working, layout),
        *cautions.small_predicting_strata(trial, levels),
        *cautions.missing_outcomes(trial, request, handling[primary], predictors[primary].names),
    ]
    tests, by_name = dict(fallback.tests), {e.name: terms for e, terms in by_estimator.items()}
    for name, fit in fits.items():
        tests |= margin_tests(name, fit, request.margin, request.contrast, trial.arms)
        if request.multiplicity == DUNNETT:
            margin, sizes = request.margin, by_name[name].layout.trial.sizes[0].sum(axis=0).tolist()
            claim = (request.contrast.on_scale(margin.bound), margin.side) if margin else (0, 0)
            for arm, p_values in zip(
                trial.arms[1:], dunnett_tests(fit, sizes, *claim), strict=True
            ):
                tests[name, arm] |= p_values
    if request.test:
        test = randomization_test(request.test, request.seed, trial, work, request.contrast, fits)
        warnings += test.warnings
        for name, results in test.p_values.items():
            for arm, (p, error) in zip(trial.arms[1:], results, strict=True):
                tests[name, arm] |= {"p_randomization": p, "p_randomization_mcse": error}
    raw = means_of("raw", estimate_batch(observed.trial, ["crude"])["crude"], observed, level)
    means = [m for name, fit in fits.items() for m in means_of(name, fit.means, layout, level)]
    if trial.kind.is_pairwise:  # an arm then has no mean of its own
        raw, means = [], []
    warnings += cautions.outside_range(
        trial.kind, [*raw, *means], [*chain(*effects)], request.contrast
    )
    return Findings(
        trial=trial,
        request=request,
        terms=shared.names,
        terms_by_method={
            e.name: terms.names for e, terms in by_estimator.items() if e.has_own_terms
        },
        effects=[*chain(*effects)],
        tests=tests,
        raw_means=raw,
        means=means,
        strata=shared.strata,
        notes=[*map(str, _notes(trial, request, layout, fits))],
        warnings=[*map(str, warnings)],
        description=trial.kind.describe(trial.outcomes, layout.trial.stratum[0], level),
        predictors={e.name: each.names for e, each in predictors.items()},
        fallback=fallback.effects,
        sensitivity=sensitivity,
        has_strata_warning=any(
            isinstance(w, Message) and w.name in cautions.OF_STRATA for w in warnings
        ),
    )


def _alternative(trial: Trial, request: Request, arrays: Trials) -> str | None:
    """A method that has a result where the primary one has none."""
    on_complete_cases = request.estimators[0].on_complete_cases
    takes_mmrm = trial.kind.visits[1:] and suits_mmrm(trial.kind) and not on_complete_cases
    usual = [
        *filter(None, [trial.kind.fallback(trial.outcomes)]),
        *(["mmrm"] if takes_mmrm else []),
        "ancova",
        "ancova_ridge",
        "crude",
    ]
    for name in usual:
        offered = Choice.of(name).method.contrasts or [request.contrast.name]
        work = [(EstimatorSpec(name, name, on_complete_cases=on_complete_cases), arrays)]
        is_predicted = handling_of(work[0][0], trial.kind) == PREDICTED
        is_barred = is_predicted and Choice.of(name).method.outcome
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
    options, used = request.options, {handling_of(e, trial.kind) for e in request.estimators}
    if options.across_visits and MODELLED not in used and not options.sensitivity:
        yield message("missing.notes.across_visits")
    if options.predict_from and PREDICTED not in used:
        yield message("missing.notes.predict_from")
    for name, fit in fits.items():
        for remark in fit.remarks:
            yield message("analysis.notes.remark", method=name, remark=remark)
