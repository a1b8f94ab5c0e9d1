"""The analysis of a study's own trial, with the options and estimators that were simulated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from semitrial.analysis.multiplicity import NONE
from semitrial.analysis.request import Request
from semitrial.errors import InputError, suggestion
from semitrial.estimators.methods import is_oracle
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.planning.primary import describe_estimators
from semitrial.randomization.design import Design
from semitrial.spec.fields import from_options, settings_of
from semitrial.spec.options import (
    AnalysisOptions,
    AnalyzeOptions,
)
from semitrial.study.file import StudyFile
from semitrial.study.inputs import check_estimator
from semitrial.study.loading import load_study
from semitrial.study.request import BESIDE_STUDY, Functions, request_of
from semitrial.study.source import TrialSource
from semitrial.trial.patients import Trial
from semitrial.words import say

_CHANCE = 2.5  # SDs of an arm's size under simple randomization


def from_study(
    given: Mapping[str, Any], recommended: Callable[[StudyFile], set[str]], functions: Functions
) -> tuple[Trial, Request]:

    for name in given:
        if name not in {"file", *BESIDE_STUDY}:
            raise InputError(
                f"`{name}` cannot go with a study, or the analysis would not be the one that was "
                "simulated. Set it in the study."
            )
    if not (path := Path(given["file"])).is_file():
        raise InputError(f"There is no study at {path}.")
    file = load_study(path)
    if not file.study.trial or not isinstance(file.source, TrialSource):
        raise InputError(f"{path} is of a synthetic model, and has no trial to analyse.")
    keys = file.study.model_dump() | {"trial": file.study.trial.located(path.parent).model_dump()}
    simulated = {
        name: reduce(getitem, setting.place, keys)
        for name, setting in settings_of(AnalysisOptions).items()
        if name not in BESIDE_STUDY
    }
    study = file.study
    planned = {"multiplicity": study.multiplicity or (NONE if study.is_planning else None)}
    planned |= {} if "margin" in given else {"margin": study.margin, "better": study.better}
    options = from_options(AnalyzeOptions, {**planned, **given, **simulated})
    if "better" in given and study.comparison.picks_winner:
        raise InputError(
            "`better` says which end wins, so it cannot go with a study of the win odds. Set it "
            "in the study."
        )
    estimators, notes = _estimators_of(file, options.method if "method" in given else (), functions)
    if study.is_planning and "method" not in given:
        primary, note = _planned_primary(file, recommended)
        estimators.sort(key=lambda estimator: estimator.name != primary)
        notes.insert(0, note)
    if (
        study.is_planning
        and study.arm_count > 2
        and not (study.multiplicity or "multiplicity" in given)
    ):
        notes.append(say("commands.unadjusted_as_planned"))
    request = request_of(options, estimators, partial(_design_in, file), file.study.seed)
    design = _stated_design(file, file.source.trial)
    return file.source.trial, replace(request, p=_terms_kept(file), notes=notes, design=design)


def _planned_primary(
    file: StudyFile, recommended: Callable[[StudyFile], set[str]]
) -> tuple[str, str]:
    """With a note that says where it comes from."""

    study, source, specs = file.study, file.source, file.estimators
    if study.primary:
        return study.primary, say("commands.primary.stated", name=study.primary)
    if len(names := recommended(file)) == 1:
        return min(names), say("commands.primary.recommended", name=min(names))
    common = Covariates(tuple(study.terms))
    terms = {spec.name: source.count(common.for_estimator(spec)) for spec in specs}
    given = terms, source.count(common), len(source.strata.labels) > 1, study.reference
    first = describe_estimators(specs, *given, source.kind).by_preference[0]
    return first, say("commands.primary.first_choice", name=first, recommended=sorted(names))


def _estimators_of(
    file: StudyFile, names: Sequence[str], functions: Functions
) -> tuple[list[EstimatorSpec], list[str]]:
    """The named ones, or else all that a real trial allows, with a note on the others."""

    by_name = {estimator.name: estimator for estimator in file.estimators}
    for name, function in functions.items():
        if name in by_name:
            raise InputError(f"The study has an estimator {name!r}. Give yours another `name`.")
        by_name[name] = EstimatorSpec(
            name, function, on_complete_cases=file.study.on_complete_cases
        )
    for name in names:
        if name not in by_name:
            raise InputError(f"The study has no estimator {name!r}. {suggestion(name, by_name)}")
    chosen = [by_name[name] for name in names or by_name]
    for estimator in (each for each in chosen if each.name not in functions):
        with file.at("estimators", file.estimators.index(estimator)):
            check_estimator(file, estimator)
    oracles = [estimator.name for estimator in chosen if is_oracle(estimator)]
    if oracles and (names or len(oracles) == len(chosen)):
        raise InputError(f"{oracles[0]} needs a known population, so it is for studies only.")
    notes = [say("commands.oracles_left_out", oracles=oracles)] if oracles else []
    return [estimator for estimator in chosen if estimator.name not in oracles], notes


def _design_in(file: StudyFile) -> Design:
    with file.at("randomization"):
        if len(file.designs) > 1:
            raise InputError("a randomization test needs the trial's own scheme, and only that.")
        if "randomization" not in file.study.model_fields_set:
            raise InputError("a randomization test needs the trial's own scheme. Name it here.")
    return file.designs[0]


def _stated_design(file: StudyFile, trial: Trial) -> Design | None:
    """None unless the study states one allocation, and the arms' sizes agree with it.

    A study may simulate another ratio than its trial had. The shares that are seen are then safe.
    """
    design, *others = file.designs
    if "randomization" not in file.study.model_fields_set or any(
        other.allocation != design.allocation for other in others
    ):
        return None
    shares = design.shares(trial.strata.labels)[trial.stratum]
    excess = np.bincount(trial.arm) - shares.sum(axis=0)
    is_near = excess**2 <= _CHANCE**2 * (shares * (1 - shares)).sum(axis=0)
    return design if is_near.all() else None


def _terms_kept(file: StudyFile) -> int | None:
    if not file.study.p:
        return None
    (p, *others), count = file.study.p, file.source.count(Covariates(tuple(file.study.terms)))
    with file.at("p"):
        if others:
            raise InputError("an analysis has one set of terms. Give one value, or none.")
        if p > count:
            raise InputError(f"the trial has {count} terms, and an analysis adds no noise to them.")
    return p
