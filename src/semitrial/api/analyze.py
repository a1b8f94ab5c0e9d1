"""The command `analyze`, for a data frame."""

import logging
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from semitrial.analysis import records
from semitrial.analysis.effects import built_in
from semitrial.analysis.findings import analyse
from semitrial.analysis.margin import Margin
from semitrial.analysis.request import DEFAULT_METHODS, Request
from semitrial.api import arrays
from semitrial.errors import InputError
from semitrial.outcomes import configured_kind, find_contrast
from semitrial.outcomes.kind import Endpoint
from semitrial.readers.cells import frame_table
from semitrial.spec.fields import one_of
from semitrial.spec.trial import make_spec
from semitrial.trial.clean import clean_table
from semitrial.trial.terms import DEFAULT_GROUPS, GROUPS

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

    def __repr__(self) -> str:
        shown = self.estimates[
            ["method", "arm", "contrast", "estimate", "ci_low", "ci_high", "p_value"]
        ]
        methods = (f"{name}: {text}" for name, text in self.methods.items())
        return "\n".join([shown.to_string(index=False), "", *methods, *self.notes, *self.warnings])


def analyze(
    frame: pd.DataFrame,
    *,
    outcome: str,
    treatment: str,
    treated: object,
    control: object = None,
    event: object = None,
    status: str | None = None,
    where: Mapping[str, object] | None = None,
    id: str | Sequence[str] = (),
    join: pd.DataFrame | None = None,
    distinct_rows: bool = False,
    strata: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    merge: Mapping[str, Sequence[Any]] | None = None,
    missing: str = "impute",
    missing_codes: object = (),
    not_missing: object = (),
    decimal: str | None = None,
    terms: str | Sequence[str] = DEFAULT_GROUPS,
    method: str | Sequence[str] = DEFAULT_METHODS,
    variance: str | None = None,
    contrast: str | None = None,
    horizon: float | None = None,
    level: float = 0.95,
    pool_strata: int | None = None,
    margin: float | None = None,
    better: str | None = None,
) -> Analysis:
    """Analyse a trial that has a row for each patient, with the checks of `semitrial analyze`.

    The arguments are the command's options. `treated` is one label or several. `method` is one
    METHOD[:VARIANCE] or several, the primary analysis first. Of the default ones, `ols` is not
    ANCOVA, but a regression in each arm of each stratum, and can undercover.

    With `status` and `event`, the outcome is a time to event. `contrast` is then `hazard_ratio`
    by default, or `rmst` or `survival` at a `horizon`. Otherwise its default is `difference`.

    `where` maps a column to the value to keep, or to a list of them; None keeps missing values.
    `join` is a subject-level data frame, matched by `id`.

    Notes, such as on rows left out, go to the logger "semitrial", and warnings to `warnings.warn`.
    The result has both.

    Raises:
        InputError: where the command would refuse the data or an option.
        EstimationError: where the primary analysis is undefined on this trial.
    """
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("frame must be a pandas data frame with a row for each patient.")
    if join is not None and (not isinstance(join, pd.DataFrame) or join.empty):
        raise InputError("join must be a pandas data frame with a row for each patient.")
    arrays.check_real(level, "level")
    if horizon is not None:
        arrays.check_real(horizon, "horizon")
    comparison = find_contrast(None if contrast is None else str(contrast), {"status": status})
    endpoint = configured_kind({"status": status}, Endpoint(comparison.name, horizon)).endpoint
    methods = [arrays.with_variance(each, variance) for each in _names(method, "method")]
    if not methods:
        raise InputError("method needs at least one name.")
    request = Request(
        estimators=[*map(built_in, methods)],
        terms=tuple(_group(group) for group in _names(terms, "terms")),
        contrast=comparison,
        margin=Margin.of(margin, better, comparison),
        level=level,
        pool_strata=pool_strata,
    )
    given = {
        "file": "the data frame",
        "outcome": outcome,
        "treatment": {"column": treatment, "treated": treated, "control": control},
        "event": event,
        "status": status,
        "where": _filters(where),
        "id": id,
        "join": None if join is None else "the joined data frame",
        "distinct_rows": distinct_rows,
        "strata": strata,
        "continuous": continuous,
        "categorical": categorical,
        "merge": merge,
        "missing": missing,
        "missing_codes": missing_codes,
        "not_missing": not_missing,
        "decimal": decimal,
    }
    spec = make_spec(_as_text(given))
    joined = frame_table(join, spec.join) if spec.join else None
    trial = clean_table(frame_table(frame, spec.file), spec, joined=joined)
    findings = analyse(trial.with_endpoint(endpoint), request)
    for note in findings.notes:
        _LOG.warning("Note: %s", note)
    for warning in findings.warnings:
        warnings.warn(warning, stacklevel=2)
    return Analysis(
        estimates=pd.DataFrame(records.estimate_rows(findings)),
        means=pd.DataFrame(records.mean_rows(findings)),
        arms=pd.DataFrame(records.arm_rows(findings)),
        methods=findings.descriptions,
        n=len(findings.trial.outcome),
        left_out=findings.trial.left_out,
        terms=findings.terms,
        notes=findings.notes,
        warnings=findings.warnings,
        log_rank=pd.DataFrame(findings.description.tests.get("log_rank", [])),
    )


def _as_text(value: Any) -> Any:
    """As a study file would give it: every label is text."""
    if isinstance(value, Mapping):
        return {str(key): _as_text(each) for key, each in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [*map(_as_text, value)]
    return None if value is None else str(value)


def _filters(where: Any) -> dict[Any, list[Any]]:
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must map columns to values, and not be {where!r}.")
    lists = {k: v if pd.api.types.is_list_like(v) else [v] for k, v in (where or {}).items()}
    return {k: ["" if pd.isna(v) is True else v for v in values] for k, values in lists.items()}


def _names(value: Any, argument: str) -> list[str]:
    names = [value] if isinstance(value, str) else _as_text(value)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} must be one name or a list of them, not {value!r}.")
    return list(dict.fromkeys(names))


def _group(name: str) -> str:
    try:
        return one_of(GROUPS)(name)
    except ValueError as error:
        raise InputError(f"terms: {error}") from None
