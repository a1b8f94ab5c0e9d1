"""The one path from options to the analysis of a real trial.

The trial is a file, a data frame, or that of a study. A study also gives the options, so that the
analysis that is run is the one that was simulated.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from semitrial.analysis.analyse import analyse
from semitrial.analysis.effects import built_in
from semitrial.analysis.findings import Findings
from semitrial.analysis.request import Request
from semitrial.analysis.sensitivity import suits_mmrm
from semitrial.analysis.user_functions import check_own
from semitrial.errors import InputError, joined
from semitrial.estimators.methods import MARGINAL
from semitrial.estimators.spec import EstimatorSpec, OwnFunction
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import OutcomeKind
from semitrial.randomization.design import Design
from semitrial.randomization.schemes import make_design
from semitrial.readers.cells import frame_table
from semitrial.readers.formats import read_joined, read_table
from semitrial.readers.table import Sheet
from semitrial.spec.fields import as_list, from_options
from semitrial.spec.options import (
    DEFAULT_SEED,
    VISIT_METHODS,
    AnalyzeOptions,
)
from semitrial.study.request import Functions, request_of
from semitrial.trial.clean import clean_table, load_trial
from semitrial.trial.patients import Trial
from semitrial.words import say

if TYPE_CHECKING:
    from semitrial.study.file import StudyFile

NEEDED = ("outcome", "treatment", "treated")
Frames = Mapping[str, Any]  # data frames, by the option whose file they replace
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
        from semitrial.study.as_simulated import from_study  # A file need not wait for this.

        trial, request = from_study(given, recommended, by_name)
    else:
        trial, request = _from_file(given, frames or {}, by_name)
    for each in functions:
        each.check(trial.kind, request.contrast)
    return analyse(trial, request)


def _from_file(
    given: Mapping[str, Any], frames: Frames, functions: Functions
) -> tuple[Trial, Request]:
    if absent := [f"`{name}`" for name in NEEDED if name not in given]:
        hint = "" if "file" in frames else " `semitrial init FILE` lists its columns."
        raise InputError(f"A trial file needs {joined(absent)}.{hint}")
    options = from_options(AnalyzeOptions, given)
    spec, endpoint, standardise = options.trial, options.kind.endpoint, not options.as_given
    estimators = partial(_named, functions, options.on_complete_cases)
    request = request_of(
        options, estimators(options.method), partial(_design_of, options), DEFAULT_SEED
    )
    if frames:
        table, *others = read_tables(dict(spec), spec.columns, frames)
        trial = clean_table(
            table, spec, standardise, next(iter(others), None), options.keeps_missing
        )
    else:
        trial = load_trial(Path(spec.file), spec, standardise, options.keeps_missing)
    takes_mmrm = trial.kind.visits[1:] and suits_mmrm(trial.kind)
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
