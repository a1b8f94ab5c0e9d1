"""The options that `analyze`, `init` and `plan` share: what a user says about a trial file."""

import argparse
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from semitrial.base.quoting import printable, shell_word
from semitrial.errors import InputError
from semitrial.estimators.methods import FOR_ONE_TRIAL
from semitrial.estimators.whole_trial.variances import VARIANCES
from semitrial.outcomes import CONTRASTS, configured_kind, find_contrast
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import Endpoint
from semitrial.spec.trial import KEYS, MISSING_POLICIES, TrialSpec, make_spec
from semitrial.trial.terms import DEFAULT_GROUPS, GROUPS
from semitrial.words import Note, is_warning

_ANALYSIS_KEYS = ["pool_strata", "margin", "better", "draws", "seed", "scheme", "block_size"]
_ANALYSIS_KEYS += ["ratio", "probability", "sd", "control_risk", "effect", "contrast", "horizon"]
_ANALYSIS_KEYS += ["follow_up"]
_KEYS = re.compile(f"`({'|'.join([*KEYS, 'terms', *_ANALYSIS_KEYS])})`")

_WHERE = re.compile(r"`where: (\{[^`]*\})`")


def add_trial_options(parser: argparse.ArgumentParser, required: bool) -> None:
    def several(metavar: str, nargs: str = "*") -> dict[str, Any]:
        return {"nargs": nargs, "action": "extend", "default": [], "metavar": metavar}

    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, Excel, Parquet, SAS, Stata, SPSS or R data"
    )
    add = parser.add_argument_group("columns").add_argument
    add(
        "--outcome",
        required=required,
        metavar="COLUMN",
        help="numbers, labels with --event, or times with --status",
    )
    add("--status", metavar="COLUMN", help="whether each time is of an event, or is censored")
    add(
        "--event",
        metavar="LABEL",
        help="the value of a binary outcome, or of --status, that is the event",
    )
    add("--treatment", required=required, metavar="COLUMN", help="the column of arms")
    add(
        "--treated",
        required=required,
        action="append",
        metavar="LABEL",
        help="a treated arm; repeat it for several",
    )
    add("--control", metavar="LABEL", help="the control arm; needed with more than two arms")
    add("--strata", **several("COLUMN"), help="what the randomization was stratified on")
    add("--continuous", **several("COLUMN"), help="baseline covariates that are measurements")
    add("--categorical", **several("COLUMN"), help="baseline covariates that are categories")
    add(
        "--merge",
        nargs="+",
        action="append",
        default=[],
        metavar=("COLUMN LEVEL LEVEL", "LEVEL"),
        help="make one level of these levels of a stratum or category; may be repeated",
    )
    add(
        "--terms",
        **several("GROUP", "+"),
        choices=GROUPS,
        help=f"what to adjust for: {', '.join(GROUPS)} (default: {' '.join(DEFAULT_GROUPS)})",
    )

    add = parser.add_argument_group("one row for each patient").add_argument
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep the rows with this value; repeat it for more columns, or for either of two "
        "values of one column",
    )
    add(
        "--id",
        action="append",
        default=[],
        metavar="COLUMN",
        help="the patient's identifier; repeat it if it takes two columns",
    )
    add("--join", metavar="FILE", help="a subject-level file, such as ADSL, to match by --id")
    add("--join-sheet", metavar="NAME", help="as --sheet, for the joined file")
    add(
        "--distinct-rows",
        action="store_true",
        help="each row is a different patient, even if some look like repeats",
    )

    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--missing",
        choices=MISSING_POLICIES,
        help="for a missing covariate: impute (the mean and an indicator, or a level of its own; "
        "the default), drop the patient, or stop with an error",
    )
    add("--missing-codes", **several("VALUE"), help="more values that mean missing, such as -99")
    add("--not-missing", **several("LABEL"), help="real labels that look missing, such as NA")
    add("--sheet", metavar="NAME", help="a sheet of a workbook, or a data set of an R or .xpt file")
    add("--encoding", metavar="NAME", help="the file's code page, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")


def add_analysis_options(parser: argparse.ArgumentParser, methods: str) -> Callable[..., Any]:
    """Returns the function that adds more options to their group."""
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--method",
        nargs="+",
        action="extend",
        metavar="METHOD[:VARIANCE]",
        help=f"from {', '.join(FOR_ONE_TRIAL)}; "
        f"the variances are {', '.join(VARIANCES)}; {methods}",
    )
    add(
        "--contrast",
        choices=list(CONTRASTS),
        help="of each treated arm with the control; the last three are for a time to event "
        "(default: difference, or hazard_ratio)",
    )
    add("--horizon", type=float, metavar="TIME", help="at which rmst or survival is compared")
    add("--pool-strata", type=int, metavar="N", help="join the strata of fewer than N patients")
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    return add


def contrast(arguments: argparse.Namespace) -> Contrast:
    return find_contrast(arguments.contrast, vars(arguments))


def endpoint(arguments: argparse.Namespace) -> Endpoint | None:
    given = Endpoint(contrast(arguments).name, arguments.horizon)
    return configured_kind(vars(arguments), given).endpoint


def treated_arms(arguments: argparse.Namespace) -> list[str]:
    return list(dict.fromkeys(arguments.treated or ()))


def merges(arguments: argparse.Namespace) -> dict[str, list[list[str]]]:
    groups: dict[str, list[list[str]]] = {}
    for column, *levels in arguments.merge:
        if len(levels) < 2:
            raise InputError("--merge takes a column, then two or more of its levels.")
        groups.setdefault(column, []).append(levels)
    return groups


def filters(arguments: argparse.Namespace) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in arguments.where:
        column, equals, value = condition.partition("=")
        if not equals or not column.strip() or column.rstrip()[-1] in "!<>":
            raise InputError(f"--where takes COLUMN=VALUE, not {condition!r}.")
        where.setdefault(column.strip(), []).append(value.strip())
    return where


def term_groups(arguments: argparse.Namespace) -> list[str]:
    return list(dict.fromkeys(arguments.terms or DEFAULT_GROUPS))


def trial_spec(arguments: argparse.Namespace) -> TrialSpec:
    given = {key: getattr(arguments, key) for key in TrialSpec.model_fields}
    given |= {"merge": merges(arguments), "where": filters(arguments)}
    given["treatment"] = {
        "column": arguments.treatment,
        "treated": treated_arms(arguments),
        "control": arguments.control,
    }
    return make_spec(given)


def _option(key: str) -> str:
    return "FILE" if key == "file" else "--" + key.replace("_", "-")


def _where_options(found: re.Match[str]) -> str:
    try:
        conditions = json.loads(found[1]).items()
    except ValueError:  # a user's label that only looks like one
        return found[0]
    return " ".join(f"--where {shell_word(f'{column}={value}')}" for column, value in conditions)


def as_options(message: str) -> str:
    """The reader names a study's keys; on the command line they are options."""
    message = _KEYS.sub(lambda key: _option(key[1]), message)
    return printable(_WHERE.sub(_where_options, message))


@contextmanager
def errors_as_options() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(as_options(str(error))) from error


def tell(notes: Iterable[Note]) -> None:
    for note in notes:
        print(
            f"{'Warning' if is_warning(note) else 'Note'}: {as_options(str(note))}", file=sys.stderr
        )
