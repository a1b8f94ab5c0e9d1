"""The command `analyze`, from Python."""

import inspect
import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from semitrial.analysis import records
from semitrial.analysis.dropout import visit_rows
from semitrial.analysis.findings import Findings
from semitrial.api import arrays
from semitrial.api.functions import named_methods
from semitrial.engine.recommended import recommended
from semitrial.errors import InputError, suggestion
from semitrial.report.analysis.tables import effects_table, sensitivity_table
from semitrial.report.markup import markdown, markdown_text
from semitrial.spec.fields import Setting, settings_of
from semitrial.spec.options import AnalyzeOptions
from semitrial.study.one_trial import FunctionMethod, analyse_trial
from semitrial.words import say

_KEYWORDS = {name: each for name, each in settings_of(AnalyzeOptions).items() if name != "file"}
_FRAME_NAMES = {"file": "the data frame", "join": "the joined data frame"}
_LOG = logging.getLogger("semitrial")


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The data frames have the columns of the command's JSON."""

    estimates: pd.DataFrame  # a row for each method and treated arm
    means: pd.DataFrame  # a row for each method and arm
    arms: pd.DataFrame  # each arm's patients, events and raw mean
    methods: Mapping[str, str]  # what each method is
    n: int
    left_out: Mapping[str, int]
    terms: Sequence[str]
    notes: Sequence[str]
    warnings: Sequence[str]
    log_rank: pd.DataFrame  # empty but for a time to event
    few_events: pd.DataFrame  # the score method's rows, if events are few and it was not asked for
    sensitivity: pd.DataFrame  # a row for each strategy and treated arm
    visits: pd.DataFrame  # a row for each arm and visit
    _markdown: str = ""

    def _repr_markdown_(self) -> str | None:
        return self._markdown or None

    def __repr__(self) -> str:
        shown = self.estimates[
            ["method", "arm", "contrast", "estimate", "ci_low", "ci_high", "p_value"]
        ]
        methods = (f"{name}: {text}" for name, text in self.methods.items())
        tables = [shown.to_string(index=False), ""]
        if len(self.sensitivity):
            columns = ["strategy", "arm", "estimate", "ci_low", "ci_high", "p_value", "shift"]
            tables += [self.sensitivity[columns].to_string(index=False), ""]
        return "\n".join([*tables, *methods, *self.notes, *self.warnings])


def analyze(
    frame: pd.DataFrame | str | os.PathLike[str], *, variance: str | None = None, **options: Any
) -> Analysis:
    """Analyse one trial, with the checks of `semitrial analyze`.

    `frame` is a data frame, the path of a trial file, or the path of a study, which then gives the
    outcome and the arms. `join` is a data frame or a path. The keywords are the command's options,
    and `variance` is that of every built-in method. Of the default methods, `ols` is not ANCOVA,
    but a regression in each arm of each stratum, and can undercover. With visits and a continuous
    outcome, the default methods are `mmrm`, `ancova` and `ustat`.

    A method may be a function of `outcome, treatment, strata, covariates` that returns a difference
    and its standard error, or a dict with the keys `function`, `name`, `args` and `contrast`.

    `where` maps a column to the value to keep, or to a list of them; None keeps missing values.

    Notes, such as on rows left out, go to the logger "semitrial", and warnings to `warnings.warn`.
    The result has both.

    Raises:
        InputError: where the command would refuse the data or an option.
        EstimationError: where the primary analysis is undefined on this trial.
    """
    for name in options:
        if name not in _KEYWORDS:
            hint = suggestion(name, [*_KEYWORDS, "variance"])
            raise TypeError(f"analyze() has no keyword {name!r}. {hint}")
    options = {name: value for name, value in options.items() if value is not None}
    functions: list[FunctionMethod] = []
    if "method" in options:
        options["method"], functions = named_methods(options["method"])
    frames = _frames({"file": frame, **options})
    named = {"file": frame, **options} | {key: _FRAME_NAMES[key] for key in frames}
    given = {name: _as_option(name, value) for name, value in named.items()}
    if variance is not None:
        if "method" not in given:
            raise InputError(
                "`variance` is that of every method, and ustat, which is among the default ones, "
                "has its own. Give `method` too, such as ancova, or mmrm with visits."
            )
        given["method"] = [
            method
            if method in {f.name for f in functions}
            else arrays.with_variance(method, variance)
            for method in given["method"]
        ]
    findings = analyse_trial(given, frames, recommended, functions)
    if findings.request.options.report:
        from semitrial.report.analysis.page import write_page

        keywords = [f"{name}={value!r}" for name, value in given.items() if name != "file"]
        call = f"semitrial.analyze({', '.join([repr(given['file']), *keywords])})"
        write_page(findings, given, frames, call)
    for note in findings.notes:
        _LOG.warning("Note: %s", note)
    for warning in findings.warnings:
        warnings.warn(warning, stacklevel=2)
    return Analysis(
        estimates=pd.DataFrame(records.estimate_rows(findings)),
        means=pd.DataFrame(records.mean_rows(findings)),
        arms=pd.DataFrame(records.arm_rows(findings)),
        methods=findings.descriptions,
        n=int(findings.patients().sum()),
        left_out=findings.left_out,
        terms=findings.terms,
        notes=findings.notes,
        warnings=findings.warnings,
        log_rank=pd.DataFrame(findings.description.tests.get("log_rank", [])),
        few_events=pd.DataFrame(records.estimate_rows(findings, findings.fallback)),
        sensitivity=pd.DataFrame(records.sensitivity_rows(findings)),
        visits=pd.DataFrame(visit_rows(findings.trial)),
        _markdown=_as_markdown(findings),
    )


def _as_markdown(findings: Findings) -> str:
    """For a notebook. It is written now, so that the result need not keep the patients."""
    tables = effects_table(findings, findings.request.options.trial), sensitivity_table(findings)
    texts = [say("study.warning", note=warning) for warning in findings.warnings]
    texts += [*(f"{name}: {text}" for name, text in findings.descriptions.items()), *findings.notes]
    shown = [markdown(table, 4) for table in tables if table]
    return "\n".join([*shown, *(f"- {markdown_text(text)}" for text in texts)])


def _frames(options: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables that are given as data frames, and not by their paths."""
    frames = {}
    for key, argument in (("file", "frame"), ("join", "join")):
        if isinstance(table := options.get(key, ""), str | os.PathLike):
            continue
        if not isinstance(table, pd.DataFrame) or table.empty:
            raise InputError(
                f"{argument} must be a pandas data frame with a row for each patient, or a path."
            )
        frames[key] = table
    return frames


def _as_option(name: str, value: Any) -> Any:
    if dict not in settings_of(AnalyzeOptions)[name].containers:
        return _as_text(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map columns to values, and not be {value!r}.")
    return _as_text(value, missing="")


def _as_text(value: Any, missing: str | None = None) -> Any:
    """As a study file or a command would give it: every label and number is text."""
    if isinstance(value, Mapping):
        return {str(key): _as_text(item, missing) for key, item in value.items()}
    if pd.api.types.is_list_like(value):
        return [_as_text(item, missing) for item in value]
    is_missing = value is None or (missing is not None and pd.isna(value) is True)
    return missing if is_missing else str(value)


def _parameter(name: str, setting: Setting) -> inspect.Parameter:
    parameter = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
    if setting.field.is_required():
        return parameter
    default = tuple(setting.default) if isinstance(setting.default, list) else setting.default
    return parameter.replace(default=None if default == {} else default)


def _show_keywords(function: Any) -> None:
    """Put the options in place of `**options`, for `help` and `inspect.signature`."""
    signature = inspect.signature(function)
    frame, variance, _ = signature.parameters.values()
    keywords = [_parameter(name, setting) for name, setting in _KEYWORDS.items()]
    function.__signature__ = signature.replace(parameters=[frame, *keywords, variance])
    lines = [f"    {name}: {setting.description}" for name, setting in _KEYWORDS.items()]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keywords:", *lines])


_show_keywords(analyze)
