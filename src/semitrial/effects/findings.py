"""A whole analysis of a clean trial: every method's results, and what they rest on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from semitrial.effects import inference
from semitrial.effects.analysis import Effect, Layout, Mean, check_pool, effects_of, means_of
from semitrial.effects.cautions import cautions
from semitrial.effects.contrasts import Contrast
from semitrial.effects.estimation import estimate_effects
from semitrial.effects.strata import StratumSummary, summarise_strata
from semitrial.errors import EstimationError, listing
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.catalogue import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.populations.base import Covariates
from semitrial.trial.patients import Trial, describe_left_out

DEFAULT_METHODS = ("ustat", "unadjusted", "ols", "ancova")


@dataclass(frozen=True)
class Request:
    estimators: Sequence[EstimatorSpec]  # the primary analysis first
    terms: tuple[str, ...]
    contrast: Contrast
    level: float
    pool_strata: int | None = None
    seed: int = 2025  # for a study's own functions

    def __post_init__(self) -> None:
        inference.check_level(self.level)
        check_pool(self.pool_strata)

    @property
    def choices(self) -> dict[str, Choice]:
        """Of the estimators that are built in."""
        return {e.name: Choice.of(e.method) for e in self.estimators if isinstance(e.method, str)}

    @property
    def adjusts_by_stratum(self) -> bool:
        return any(choice.method.adjusts_by_stratum for choice in self.choices.values())


@dataclass(frozen=True)
class Findings:
    trial: Trial
    request: Request
    terms: Sequence[str]
    terms_by_method: Mapping[str, Sequence[str]]  # of those that have their own
    effects: Sequence[Effect]
    raw_means: Sequence[Mean]
    means: Sequence[Mean]
    strata: Sequence[StratumSummary]
    notes: Sequence[str]
    warnings: Sequence[str]

    @property
    def primary(self) -> str:
        return self.request.estimators[0].name

    @property
    def descriptions(self) -> dict[str, str]:
        return {each.name: describe(each) for each in self.request.estimators}


def describe(estimator: EstimatorSpec) -> str:
    if not isinstance(method := estimator.method, str):
        return f"the function {method.function} in {method.file}"
    return Choice.of(method).description


def analyse(trial: Trial, request: Request) -> Findings:
    """Raises `EstimationError` if the primary analysis has no result for any arm."""
    request.contrast.check_outcome(trial.kind)
    for choice in request.choices.values():
        choice.check_outcome(trial.kind.name)
    layout = Layout.of(
        trial.outcome,
        trial.arm,
        trial.arms,
        trial.stratum,
        trial.strata.labels,
        request.pool_strata,
    )

    @cache
    def adjusted(wanted: Covariates) -> tuple[list[str], Trials]:
        names, values = trial.variables.only(wanted.columns).terms(wanted.groups)
        return names, layout.with_terms(values)

    common, level = Covariates(request.terms), request.level
    own = {each: adjusted(common.for_estimator(each)) for each in request.estimators}
    work = [(each, arrays) for each, (_, arrays) in own.items()]
    fits = estimate_effects(work, request.contrast, lambda: [request.seed % 2**32])
    effects = [effects_of(each, fits[each.name], layout, request.contrast, level) for each in own]
    if all(effect.failure for effect in effects[0]):
        raise EstimationError(effects[0][0].failure)

    terms, arrays = adjusted(common)
    strata = summarise_strata(layout, arrays, terms)
    return Findings(
        trial=trial,
        request=request,
        terms=terms,
        terms_by_method={e.name: names for e, (names, _) in own.items() if e.has_own_terms},
        effects=[effect for each in effects for effect in each],
        raw_means=means_of("raw", estimate_batch(layout.trial, ["crude"])["crude"], layout, level),
        means=[m for name, fit in fits.items() for m in means_of(name, fit.means, layout, level)],
        strata=strata,
        notes=_notes(trial, request, layout)
        + [f"In {k}, {fit.remark}." for k, fit in fits.items() if fit.remark],
        warnings=cautions(request.estimators, fits, layout, strata, len(trial.strata.labels)),
    )


def _notes(trial: Trial, request: Request, layout: Layout) -> list[str]:
    notes = [f"Left out: {describe_left_out(trial.left_out)}."] * bool(trial.left_out)
    notes += trial.notes
    if unused := trial.variables.unused(request.terms):
        notes.append(f"No term holds {listing(unused)}. To adjust for it, add to `terms`.")
    elif not trial.variables.names:
        notes.append("There is no covariate to adjust for.")
    if pools := [label for label in layout.strata if label not in trial.strata.labels]:
        notes.append(f"Small strata were pooled for the analysis, as {listing(pools)}.")
    return notes
