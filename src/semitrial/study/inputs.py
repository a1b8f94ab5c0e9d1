"""Check a study against the files that it names, before any job starts."""

from typing import NamedTuple

import numpy as np

from semitrial.analysis.contrasts import CONTRASTS
from semitrial.analysis.user_functions import load_function
from semitrial.base import limits
from semitrial.errors import InputError
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.simulation.populations.curves import Curves
from semitrial.simulation.populations.features import (
    calibrated_groups,
    check_size,
    coefficients,
    default_groups,
)
from semitrial.simulation.truth import check_means, treated_mean
from semitrial.study.file import StudyFile
from semitrial.study.source import TrialSource
from semitrial.trial.patients import Trial

# The fitted control mean decides whether an effect is possible. It is taken to lie this near the
# observed one, and a close case shows after the fit.
_LEEWAY = 0.05


class Sizes(NamedTuple):
    terms: int  # the most that an estimator has, where `p` does not say
    patients: int = 0  # in the source trial
    coefficients: int = 0  # of its outcome model


def check_inputs(file: StudyFile) -> Sizes:
    """Refuse what a job would fail on."""
    study, source = file.study, file.source
    common = Covariates(tuple(study.terms))
    with file.at("terms"):
        counts = [source.count(common) * (study.p is None)]
    for index, estimator in enumerate(file.estimators):
        with file.at("estimators", index):
            check_estimator(file, estimator)
            counts += [source.count(common.for_estimator(estimator))] * estimator.has_own_terms
    with file.at("reference"):
        check_estimator(file, file.reference)
    with file.at("n"):
        cells = max(study.n) * max([*counts, *(study.p or ())])
        limits.at_most(cells, limits.TERM_CELLS, "patients times terms")
    with file.at("outcome_model", "noise"):
        source.kind.noise_for(study.outcome_model.noise)
    (_check_times if source.kind.endpoint else _check_contrast)(file)
    if not isinstance(source, TrialSource):
        return Sizes(max(counts))
    _check_assumptions(file, source.trial)
    trial, groups, is_pooled = (
        source.trial,
        study.outcome_model.terms,
        study.population_kind == "calibrated",
    )
    if groups is None:
        groups = calibrated_groups(trial, []) if is_pooled else default_groups(trial, [])
    else:
        with file.at("outcome_model", "terms"):
            check_size(trial, groups)
    return Sizes(max(counts), len(trial.outcome), coefficients(trial, groups))


def _check_assumptions(file: StudyFile, trial: Trial) -> None:
    study, kind = file.study, trial.kind
    if margin := study.non_inferiority:
        with file.at("margin"):
            margin.check(study.comparison, kind, study.level)
    for key in ("sd", "control_risk"):
        if getattr(study, key) and key != kind.assumed:
            problem = f"is not for a {kind.name} outcome. Use `{kind.assumed}`."
            raise file.document.error([key], problem)
    if study.population_kind != "observed":
        return
    is_moved = study.control_risk or set(study.effect or ()) - {study.comparison.null}
    if is_moved and not kind.is_shifted:
        problem = f"observed keeps each real {kind.name} outcome, so it has no effect but the null"
        raise file.document.error(["outcome_model", "kind"], f"{problem}. Use calibrated.")
    if max(study.n) > len(trial.outcome):
        size = "auto goes up to " * file.is_auto + f"{max(study.n):,}" + ", which" * file.is_auto
        raise file.document.error(
            ["n"],
            f"{size} is more than the trial's {len(trial.outcome):,} patients, and "
            "`observed` draws none twice. Give smaller sizes, or use `calibrated`.",
        )


def check_estimator(file: StudyFile, estimator: EstimatorSpec) -> None:
    if not isinstance(method := estimator.method, str):
        load_function(method.file, method.source, method.function)
        return
    choice = Choice.of(method)
    choice.check_outcome(file.source.kind.name)
    if choice.method.needs_population and file.study.pool_strata:
        raise InputError(f"{choice.name} needs each stratum's own moments, so no `pool_strata`.")


def _check_times(file: StudyFile) -> None:
    assert isinstance(file.source, TrialSource)
    study, curves = file.study, Curves.of(file.source.trial)
    trial = file.source.trial
    end = trial.outcome["time"][trial.arm == 0].max()
    if study.effect and (study.horizon or 0) > end:
        raise file.document.error(
            ["horizon"],
            f"{study.horizon:g} is past the control's last time, {end:g}. An effect is set against "
            "the control's curve, so choose a horizon within it.",
        )
    for index, design in enumerate(file.designs):
        if len(design.distinct_shares) > 1:
            raise file.document.error(
                ["randomization", index, "allocation"],
                "a time to event needs one ratio in all strata: its curves are of whole arms.",
            )
        for key, effects in (("margin", [study.null]), ("effect", study.effect or [])):
            with file.at(key):
                for effect in effects:
                    curves.under(study.comparison.on_scale(effect), design.distinct_shares[0])


def _check_contrast(file: StudyFile) -> None:
    source, contrast = file.source, CONTRASTS[file.study.contrast]
    with file.at("contrast"):
        contrast.check_outcome(source.kind)
        controls = [0.001, 0.999]  # a synthetic model's is not known yet
        if isinstance(source, TrialSource):
            trial = source.trial
            means = np.bincount(trial.arm, trial.outcome) / np.bincount(trial.arm)
            check_means(contrast, means, trial.arms)
            controls = [means[0], max(means[0] - _LEEWAY, 0.001), min(means[0] + _LEEWAY, 0.999)]
    controls = [file.study.control_risk] if file.study.control_risk else controls
    for effect in file.study.effect or ():
        errors = []
        for control in controls:
            try:
                treated_mean(contrast, source.kind, control, effect)
            except InputError as error:
                errors.append(str(error))
        if len(errors) == len(controls):
            words = source.kind.contrasts[contrast.name]
            is_real = isinstance(source, TrialSource)
            raise file.document.error(
                ["effect"], errors[0] if is_real else f"{effect:g} is no {words}."
            )
