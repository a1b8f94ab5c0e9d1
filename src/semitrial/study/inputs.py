"""Check a study against the files that it names, before any job starts."""

from typing import NamedTuple

from semitrial.analysis.user_functions import check_own
from semitrial.base import limits
from semitrial.errors import InputError
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.outcomes.contrasts import SCALE
from semitrial.simulation.populations.features import (
    calibrated_groups,
    check_size,
    coefficients,
    default_groups,
)
from semitrial.study.file import StudyFile
from semitrial.study.source import SyntheticSource, TrialSource
from semitrial.trial.patients import Trial


class Sizes(NamedTuple):
    terms: int  # the most that an estimator has, where `p` does not say
    patients: int = 0  # in the source trial
    coefficients: int = 0  # of its outcome model
    visits: int = 1


def check_inputs(file: StudyFile) -> Sizes:
    """Refuse what a job would fail on."""
    study, source = file.study, file.source
    common = Covariates(tuple(study.terms))
    with file.at("terms"):
        common_count = source.count(common)  # counted in any case, since that checks the groups
    counts = [common_count if study.p is None else 0]
    for index, estimator in enumerate(file.estimators):
        with file.at("estimators", index):
            check_estimator(file, estimator)
            if estimator.has_own_terms:
                counts.append(source.count(common.for_estimator(estimator)))
    with file.at("reference"):
        check_estimator(file, file.reference)
    with file.at("n"):
        cells = max(study.n) * max([*counts, *(study.p or ())])
        limits.at_most(cells, limits.TERM_CELLS, "patients times terms")
    with file.at("outcome_model", "noise"):
        source.kind.noise_for(study.outcome_model.noise)
    _check_effects(file)
    if not isinstance(source, TrialSource):
        return Sizes(max(counts))
    _check_assumptions(file, source.trial)
    trial, groups = source.trial, study.outcome_model.terms
    if groups is None:
        groups = (default_groups if study.population_kind == "per_arm" else calibrated_groups)(
            trial, []
        )
    else:
        with file.at("outcome_model", "terms"):
            check_size(trial, groups)
    return Sizes(
        max(counts), len(trial.outcome), coefficients(trial, groups), len(trial.kind.visits) or 1
    )


def _check_assumptions(file: StudyFile, trial: Trial) -> None:
    study, kind = file.study, trial.kind
    if margin := study.non_inferiority:
        with file.at("margin"):
            margin.check(study.comparison, kind, study.level)
    for key in ("sd", "control_risk"):
        if getattr(study, key) and key != kind.assumed:
            problem = f"is not for a {kind.name} outcome. Use `{kind.assumed}`."
            raise file.document.error([key], problem)
    if study.effect_by and not kind.is_shifted:
        problem = f"is for a continuous outcome, and this one is {kind.name}."
        raise file.document.error(["effect_by"], problem)
    if study.effect_by == SCALE and trial.observed.min() < 0:
        problem = "scale is for an outcome that is never negative. Use shift."
        raise file.document.error(["effect_by"], problem)
    if study.population_kind != "observed":
        return
    is_moved = study.control_risk or set(study.effect or ()) - {study.comparison.null}
    if is_moved and not kind.is_shifted:
        problem = f"observed keeps each real {kind.name} outcome, so it has no effect but the null"
        raise file.document.error(["outcome_model", "kind"], f"{problem}. Use calibrated.")
    if max(study.n) > len(trial.outcome):
        size = f"auto goes up to {max(study.n):,}, which" if file.is_auto else f"{max(study.n):,}"
        raise file.document.error(
            ["n"],
            f"{size} is more than the trial's {len(trial.outcome):,} patients, and "
            "`observed` draws none twice. Give smaller sizes, or use `calibrated`.",
        )


def check_estimator(file: StudyFile, estimator: EstimatorSpec) -> None:
    if not isinstance(method := estimator.method, str):
        check_own(method, file.source.kind)
        return
    choice = Choice.of(method)
    choice.check_outcome(file.source.kind.name)
    choice.check_dropout(bool(file.source.kind.visits), estimator.on_complete_cases)
    if choice.method.needs_population and file.study.pool_strata:
        raise InputError(f"{choice.name} needs each stratum's own moments, so no `pool_strata`.")


def _check_effects(file: StudyFile) -> None:
    study, source, effects = file.study, file.source, file.study.effect or []
    kind, contrast = source.kind, study.comparison
    with file.at("contrast"):
        kind.check_contrast(contrast)
    if isinstance(source, SyntheticSource):
        # The control's mean is unknown until the fit, so refuse only effects that no mean allows.
        for effect in effects:
            if not source.kind.allows(contrast, [0.001, 0.999], effect):
                problem = f"{effect:g} is no {kind.say_contrast(contrast)}."
                raise file.document.error(["effect"], problem)
        return
    for index, design in enumerate(file.designs):
        shares, *others = design.distinct_shares
        if others and kind.is_reduced:
            raise file.document.error(
                ["randomization", index, "allocation"],
                f"a {kind.name} outcome needs one ratio in all strata, since its pseudo-outcomes "
                "come from whole arms.",
            )
        with file.at("effect"):
            kind.check_effects(
                source.trial.outcomes, contrast, effects, study.null, shares, study.control_risk
            )
