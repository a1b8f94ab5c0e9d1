"""Check a study against the files that it names, before any job starts."""

from typing import NamedTuple

import numpy as np

from semitrial.analysis.user_functions import check_own
from semitrial.base import limits
from semitrial.errors import InputError, suggestion
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.outcomes.contrasts import SCALE
from semitrial.outcomes.glm import GlmKind
from semitrial.outcomes.kind import OutcomeKind
from semitrial.simulation.populations.features import (
    calibrated_groups,
    check_size,
    coefficients,
    default_groups,
)
from semitrial.spec.populations import OwnModel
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
    if study.own_model:
        _check_own_model(file)
    sources = [*map(file.source_of, file.scenarios)] if study.synthetic else [source]
    common = Covariates(tuple(study.terms))
    with file.at("terms"):  # counted in any case, since that checks the groups
        common_count = max(each.count(common) for each in sources)
    counts = [common_count if study.p is None else 0]
    for index, estimator in enumerate(file.estimators):
        with file.at("estimators", index):
            check_estimator(file, estimator, file.kind)
            if estimator.has_own_terms:
                counts += [each.count(common.for_estimator(estimator)) for each in sources]
    with file.at("reference"):
        check_estimator(file, file.reference, file.kind)
    variables = [*file.grid, "estimator", *(["arm"] if file.arm_count > 2 else [])]
    if (across := study.table.across) and across not in variables:
        problem = f"{across!r} is not a variable of the grid. {suggestion(across, variables)}"
        raise file.document.error(["table", "across"], problem)
    with file.at("n"):
        cells = max(study.n) * max([*counts, *(study.p or ())])
        limits.at_most(cells, limits.TERM_CELLS, "patients times terms")
    if study.own_model:
        return Sizes(max(counts))
    with file.at("outcome_model", "noise"):
        source.kind.noise_for(study.fitted_model.noise)
    _check_effects(file)
    if not isinstance(source, TrialSource):
        return Sizes(max(counts))
    _check_assumptions(file, source.trial)
    trial, groups = source.trial, study.fitted_model.terms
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


def _check_own_model(file: StudyFile) -> None:
    """Call the function at each size and at each place in its grid."""
    study, kind = file.study, file.kind
    for scenario in file.scenarios:
        pilot = file.pilot(scenario.n, scenario.args)
        if (pilot.kind, len(pilot.arms)) != (kind, file.arm_count):
            raise file.document.error(
                [file.model_key],
                f"{pilot.function.title} gives {len(pilot.arms)} arms with {pilot.kind.name} "
                f"outcomes at n = {scenario.n}, and the first scenario has {file.arm_count} with "
                f"{kind.name} ones. Split the study.",
            )
        if study.resample == "each" and not np.ptp(pilot.facts.integrals, axis=0).any():
            raise file.document.error(
                [file.model_key],
                f"{pilot.function.title} gives the same outcomes from every seed. Draw from `rng`, "
                "and set no seed in the function. For one fixed sample, set `resample: once`.",
            )
        with file.at("randomization"):
            scenario.design.shares(pilot.strata.labels)
        with file.at("contrast"):
            kind.check_contrast(study.comparison)
            study.comparison.check_means(np.array(pilot.model.means), pilot.arms)
    if study.effect and not kind.is_shifted:
        problem = (
            f"cannot be added to a function's {kind.name} outcomes. Make it one of the `args`."
        )
        raise file.document.error(["effect"], problem)
    if margin := study.non_inferiority:
        with file.at("margin"):
            margin.check(study.comparison, kind, study.level)


def _check_assumptions(file: StudyFile, trial: Trial) -> None:
    study, kind = file.study, trial.kind
    if margin := study.non_inferiority:
        with file.at("margin"):
            margin.check(study.comparison, kind, study.level)
    for key in ("sd", "control_risk"):
        if getattr(study, key) and key != kind.assumed:
            advice = (
                f"Use `{kind.assumed}`."
                if kind.assumed
                else "The source trial's level and spread cannot be replaced."
            )
            problem = f"is not for {kind.called}. {advice}"
            raise file.document.error([key], problem)
    if study.effect_by and not kind.is_shifted:
        problem = f"is for the mean of a continuous outcome, and this is {kind.called}."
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


def check_estimator(
    file: StudyFile, estimator: EstimatorSpec, kind: OutcomeKind | None = None
) -> None:
    """The kind of outcome is the source's, unless a function simulates another."""
    kind = kind or file.source.kind
    if not isinstance(method := estimator.method, str):
        check_own(method, kind)
        return
    choice = Choice.of(method)
    choice.check_outcome(kind.name)
    choice.check_dropout(bool(kind.visits), estimator.on_complete_cases)
    if choice.method.needs_population and isinstance(file.study.synthetic, OwnModel):
        raise InputError(f"{choice.name} needs exact moments, which a function does not give.")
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
            if isinstance(kind, GlmKind) and not kind.allows(contrast, [0.001, 0.999], effect):
                problem = f"{effect:g} is no {kind.say_contrast(contrast)}."
                raise file.document.error(["effect"], problem)
        return
    for index, design in enumerate(file.designs):
        shares, *others = design.distinct_shares
        if others and kind.is_reduced:
            raise file.document.error(
                ["randomization", index, "allocation"],
                f"{kind.called} needs one ratio in all strata, since its pseudo-outcomes "
                "come from whole arms.",
            )
        with file.at("effect"):
            kind.check_effects(
                source.trial.outcomes, contrast, effects, study.null, shares, study.control_risk
            )
