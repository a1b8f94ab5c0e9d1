"""A whole analysis of a clean trial: every method's results, and what they rest on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from semitrial.analysis import cautions, inference
from semitrial.analysis.effects import Effect, Layout, Mean, effects_of, means_of
from semitrial.analysis.estimation import Estimation, estimate_effects
from semitrial.analysis.events import Events
from semitrial.analysis.randomization_test import randomization_test
from semitrial.analysis.request import Request
from semitrial.analysis.strata import StratumSummary, summarise_strata
from semitrial.base.streams import own_seeds
from semitrial.errors import EstimationError, listing
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.trial.patients import Trial, describe_left_out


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
    events: Events | None  # of a time to event

    @property
    def primary(self) -> str:
        return self.request.estimators[0].name

    def reworded(self, reword: Callable[[str], str]) -> "Findings":
        """Messages name a study's keys, which a command turns into its options."""
        effects = [replace(e, failure=e.failure and reword(e.failure)) for e in self.effects]
        notes, warnings = ([*map(reword, texts)] for texts in (self.notes, self.warnings))
        return replace(self, effects=effects, notes=notes, warnings=warnings)

    @property
    def descriptions(self) -> dict[str, str]:
        own = {
            name: f"; terms: {listing(terms) or 'none'}"
            for name, terms in self.terms_by_method.items()
        }
        return {e.name: describe(e) + own.get(e.name, "") for e in self.request.estimators}


class Adjusted(NamedTuple):
    """The trial with one set of terms."""

    names: list[str]
    trial: Trials
    strata: list[StratumSummary]


def describe(estimator: EstimatorSpec) -> str:
    if not isinstance(method := estimator.method, str):
        return f"the function {method.function} in {method.file}"
    return Choice.of(method).description


def analyse(trial: Trial, request: Request) -> Findings:
    """Raises `EstimationError` if the primary analysis has no result for any arm."""
    request.contrast.check_outcome(trial.kind)
    if request.margin:
        request.margin.check(request.contrast, trial.kind, request.level)
    for choice in request.choices.values():
        choice.check_outcome(trial.kind.name)
    layout = Layout.of(
        trial.numbered.outcome,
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
        return Adjusted(names, replace(arrays, outcome=trial.outcome[None]), strata)

    own = {each: adjusted(common.for_estimator(each)) for each in request.estimators}
    work = [(each, terms.trial) for each, terms in own.items()]
    endpoint, seeds = trial.kind.endpoint, partial(own_seeds, request.seed, [0])
    fits = estimate_effects(work, request.contrast, seeds, endpoint)
    effects = [effects_of(each, fits[each.name], layout, request.contrast, level) for each in own]
    if all(effect.failure for effect in effects[0]):
        raise EstimationError(effects[0][0].failure)

    working = {
        each: terms for each, terms in own.items() if not fits[each.name].effects.failure.all()
    }
    warnings = cautions.failures(request.estimators, fits, layout) + _cautions(
        trial, working, layout
    )
    tests = _margin_tests(request, fits, trial.arms)
    if request.test:
        test = randomization_test(request.test, request.seed, trial, work, request.contrast, fits)
        warnings += test.warnings
        for name, results in test.p_values.items():
            for arm, (p, error) in zip(trial.arms[1:], results, strict=True):
                tests[name, arm] |= {"p_randomization": p, "p_randomization_mcse": error}
    raw = means_of("raw", estimate_batch(layout.trial, ["crude"])["crude"], layout, level)
    means = [m for name, fit in fits.items() for m in means_of(name, fit.means, layout, level)]
    if endpoint and endpoint.is_pairwise:  # no arm has a hazard of its own to give
        raw, means = [], []
    return Findings(
        trial=trial,
        request=request,
        terms=adjusted(common).names,
        terms_by_method={e.name: terms.names for e, terms in own.items() if e.has_own_terms},
        effects=[effect for each in effects for effect in each],
        tests=tests,
        raw_means=raw,
        means=means,
        strata=adjusted(common).strata,
        notes=_notes(trial, request, layout)
        + [f"In {k}, {fit.remark}." for k, fit in fits.items() if fit.remark],
        warnings=warnings,
        events=Events.of(trial.outcome, layout) if endpoint else None,
    )


def _cautions(trial: Trial, working: Mapping[EstimatorSpec, Adjusted], layout: Layout) -> list[str]:
    """For the estimators that have a result."""
    small = cautions.small_strata(list(working), layout)
    warnings = small + cautions.lone_patients(list(working), layout)
    warnings += trial.kind.cautions(trial.outcome, trial.arm, trial.arms)
    for terms in {id(each): each for each in working.values()}.values():
        users = [estimator for estimator, own in working.items() if own is terms]
        warnings += [] if small else cautions.crowding(users, terms.strata)
        warnings += cautions.many_coefficients(users, layout, len(terms.names))
        warnings += cautions.leverage(users, layout, terms.trial.covariates)
    is_pooled = len(layout.strata) < len(trial.strata.labels)
    warnings += cautions.uneven_ratios(list(working), layout, is_pooled, trial.kind)
    return warnings + cautions.missing_outcomes(trial) + cautions.unknown_arms(trial)


def _margin_tests(
    request: Request, fits: Mapping[str, Estimation], arms: Sequence[str]
) -> dict[tuple[str, str], dict[str, float]]:
    tests: dict[tuple[str, str], dict[str, float]] = {(k, a): {} for k in fits for a in arms[1:]}
    for name, (fit, _) in fits.items() if request.margin else ():
        assert request.margin is not None
        numbers = zip(fit.estimate[0], fit.se[0], fit.df[0], strict=True)
        p_values = [request.margin.p_value(*each, request.contrast) for each in numbers]
        for arm, p, holm in zip(
            arms[1:], p_values, inference.holm(np.array(p_values)), strict=True
        ):
            tests[name, arm]["p_noninferiority"] = p
            tests[name, arm] |= {"p_noninferiority_holm": float(holm)} if arms[2:] else {}
    return tests


def _notes(trial: Trial, request: Request, layout: Layout) -> list[str]:
    notes = [f"Left out: {describe_left_out(trial.left_out)}."] * bool(trial.left_out)
    notes += [*map(str, trial.notes), *request.notes]
    if unused := trial.variables.unused(request.terms):
        notes.append(f"No term holds {listing(unused)}. To adjust for it, add to `terms`.")
    elif not trial.variables.names:
        notes.append("There is no covariate to adjust for.")
    if pools := [label for label in layout.strata if label not in trial.strata.labels]:
        notes.append(f"Small strata were pooled for the analysis, as {listing(pools)}.")
    return notes
