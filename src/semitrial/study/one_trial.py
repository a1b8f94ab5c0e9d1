"""The one path from options to the analysis of a real trial.

The trial is a file, a data frame, or that of a study. A study also gives the options, so that the
analysis that is run is the one that was simulated.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from semitrial.analysis.effects import built_in
from semitrial.analysis.findings import Findings, analyse
from semitrial.analysis.multiplicity import NONE
from semitrial.analysis.randomization_test import DRAWS, Rerandomization
from semitrial.analysis.request import Request
from semitrial.analysis.user_functions import check_own
from semitrial.errors import InputError, joined, suggestion
from semitrial.estimators.methods import FOR_VISITS, MARGINAL, is_oracle
from semitrial.estimators.spec import Covariates, EstimatorSpec, OwnFunction
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import OutcomeKind
from semitrial.randomization.design import Design
from semitrial.randomization.schemes import make_design
from semitrial.readers.cells import frame_table
from semitrial.readers.formats import read_joined, read_table
from semitrial.readers.table import Sheet
from semitrial.spec.fields import as_list, from_options, settings_of
from semitrial.spec.options import (
    DEFAULT_SEED,
    VISIT_METHODS,
    AnalysisOptions,
    AnalyzeOptions,
    RandomizationTest,
)
from semitrial.trial.clean import clean_table, load_trial
from semitrial.trial.patients import Trial
from semitrial.words import say

if TYPE_CHECKING:  # a trial file's analysis does not wait for what reads a study
    from semitrial.study.file import StudyFile

_CHANCE = 2.5  # SDs of an arm's size under simple randomization
NEEDED = ("outcome", "treatment", "treated")
BESIDE_STUDY = {name for name, s in settings_of(AnalyzeOptions).items() if s.option.beside_study}
Frames = Mapping[str, Any]  # data frames, by the option whose file they replace
Functions = Mapping[str, OwnFunction]  # a Python caller's, by their names in `method`
Recommended = Callable[["StudyFile"], set[str]]  # by a plan's results, which the engine finds


class FunctionMethod(NamedTuple):
    """A Python caller's function, as a method."""

    name: str
    function: OwnFunction
    contrast: str  # that it says it gives

    def check(self, kind: OutcomeKind, contrast: Contrast) -> None:
        if self.contrast != contrast.name:
            logarithm = "logarithm of the " if contrast.is_ratio else ""
            raise InputError(
                f"{self.name} gives a {self.contrast}, and the contrast is {contrast.name}. Make "
                f"it return the {logarithm}{contrast.name} with its standard error, and say so: "
                f"method={{'function': {self.function.function}, 'contrast': {contrast.name!r}}}."
            )
        check_own(self.function, kind)


def is_study(given: Mapping[str, Any]) -> bool:
    return Path(given["file"]).suffix.lower() in (".yaml", ".yml")


def analyse_trial(
    given: Mapping[str, Any],
    frames: Frames | None = None,
    recommended: Recommended = lambda _: set(),
    functions: Sequence[FunctionMethod] = (),
) -> Findings:
    """`given` holds the flags that were typed, or the keywords that were passed.

    Its `method` has the names of any `functions` that a Python caller passed.
    """
    by_name = {each.name: each.function for each in functions}
    if is_study(given):
        trial, request = _from_study(given, recommended, by_name)
    else:
        trial, request = _from_file(given, frames or {}, by_name)
    for each in functions:
        each.check(trial.kind, request.contrast)
    return analyse(trial, request)


def _request(
    options: AnalyzeOptions,
    estimators: Sequence[EstimatorSpec],
    design: Callable[[], Design],
    default_seed: int,
) -> Request:
    margin, test = options.non_inferiority, None
    if options.test:
        test = Rerandomization(design(), DRAWS if options.draws is None else options.draws)
    elif stray := sorted(options.model_fields_set & RandomizationTest.model_fields.keys()):
        raise InputError(f"`{stray[0]}` is for `test` randomization. Add that.")
    if options.title and not options.report:
        raise InputError("`title` is that of the `report`. Add that.")
    seed = default_seed if options.seed is None else options.seed
    return Request(
        options,
        estimators,
        options.comparison,
        margin,
        test,
        seed,
        design=test.design if test else None,
    )


def _from_file(
    given: Mapping[str, Any], frames: Frames, functions: Functions
) -> tuple[Trial, Request]:
    if absent := [f"`{name}`" for name in NEEDED if name not in given]:
        hint = "" if "file" in frames else " `semitrial init FILE` lists its columns."
        raise InputError(f"A trial file needs {joined(absent)}.{hint}")
    options = from_options(AnalyzeOptions, given)
    spec, endpoint, standardise = options.trial, options.kind.endpoint, not options.as_given
    estimators = partial(_named, functions, options.on_complete_cases)
    request = _request(
        options, estimators(options.method), partial(_design_of, options), DEFAULT_SEED
    )
    if frames:
        table, *others = read_tables(dict(spec), spec.columns, frames)
        trial = clean_table(
            table, spec, standardise, next(iter(others), None), options.keeps_missing
        )
    else:
        trial = load_trial(Path(spec.file), spec, standardise, options.keeps_missing)
    takes_mmrm = trial.kind.visits[1:] and trial.kind.name == FOR_VISITS["mmrm"].outcome
    if takes_mmrm and "method" not in given and not options.on_complete_cases:
        request = replace(request, estimators=estimators(VISIT_METHODS))
    if sum(c.method.is_conditional for c in request.choices.values()) == len(request.estimators):
        note = say("analysis.notes.marginal_added", method=MARGINAL)
        request = replace(request, estimators=estimators([*options.method, MARGINAL]), notes=[note])
    return trial.with_endpoint(endpoint), request


def _named(
    functions: Functions, on_complete_cases: bool, methods: Sequence[str]
) -> list[EstimatorSpec]:
    specs = (EstimatorSpec(m, functions[m]) if m in functions else built_in(m) for m in methods)
    return [replace(spec, on_complete_cases=on_complete_cases) for spec in specs]


def read_tables(
    given: Mapping[str, Any], columns: Sequence[str], frames: Frames | None = None
) -> list[Sheet]:
    """The trial's table, then any joined one. The columns help to find a file's header."""
    frames, ids, encoding = frames or {}, given.get("id", []), given.get("encoding")
    files = [key for key in ("file", "join") if given.get(key) and key not in frames]
    applies = {"sheet": "file" in files, "join_sheet": "join" not in frames, "encoding": files}
    if unused := [name for name in applies if given.get(name) and not applies[name]]:
        raise InputError(f"`{unused[0]}` is for a file, and not for a data frame.")
    if "file" in frames:
        table = frame_table(frames["file"], given["file"])
    else:
        wanted = [*as_list(given.get("outcome")), *ids] if given.get("join") else columns
        table = read_table(Path(given["file"]), wanted, given.get("sheet"), encoding)
    if "join" in frames:
        return [table, frame_table(frames["join"], given["join"])]
    if "join" not in files:
        return [table]
    wanted = [*ids, *(name for name in columns if not table.has(name))]
    return [table, read_joined(Path(given["join"]), wanted, given.get("join_sheet"), encoding)]


def _design_of(options: AnalyzeOptions) -> Design:
    if options.scheme is None:
        raise InputError(
            "`test` randomization needs the trial's own `scheme`. It is never guessed."
        )
    if options.scheme == "block" and not options.block_size:
        raise InputError("`scheme` block needs the trial's own `block_size`.")
    ratio = options.ratio_of(options.arm_count)
    return make_design(options.scheme, allocation=ratio, **options.scheme_settings)


def _from_study(
    given: Mapping[str, Any], recommended: Recommended, functions: Functions
) -> tuple[Trial, Request]:
    from semitrial.study.loading import load_study
    from semitrial.study.source import TrialSource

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
    request = _request(options, estimators, partial(_design_in, file), file.study.seed)
    design = _stated_design(file, file.source.trial)
    return file.source.trial, replace(request, p=_terms_kept(file), notes=notes, design=design)


def _planned_primary(file: "StudyFile", recommended: Recommended) -> tuple[str, str]:
    """With a note that says where it comes from."""
    from semitrial.planning.primary import describe_estimators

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
    file: "StudyFile", names: Sequence[str], functions: Functions
) -> tuple[list[EstimatorSpec], list[str]]:
    """The named ones, or else all that a real trial allows, with a note on the others."""
    from semitrial.study.inputs import check_estimator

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


def _design_in(file: "StudyFile") -> Design:
    with file.at("randomization"):
        if len(file.designs) > 1:
            raise InputError("a randomization test needs the trial's own scheme, and only that.")
        if "randomization" not in file.study.model_fields_set:
            raise InputError("a randomization test needs the trial's own scheme. Name it here.")
    return file.designs[0]


def _stated_design(file: "StudyFile", trial: Trial) -> Design | None:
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


def _terms_kept(file: "StudyFile") -> int | None:
    if not file.study.p:
        return None
    (p, *others), count = file.study.p, file.source.count(Covariates(tuple(file.study.terms)))
    with file.at("p"):
        if others:
            raise InputError("an analysis has one set of terms. Give one value, or none.")
        if p > count:
            raise InputError(f"the trial has {count} terms, and an analysis adds no noise to them.")
    return p
