"""The options that `analyze` and `init` share: what a user says about a trial file."""

import argparse
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from semitrial.base.quoting import printable
from semitrial.errors import InputError
from semitrial.trial.spec import MISSING_POLICIES, Treatment, TrialSpec
from semitrial.trial.terms import DEFAULT_GROUPS, GROUPS

_KEYS = re.compile(f"`({'|'.join([*TrialSpec.model_fields, *Treatment.model_fields])})`")


def add_trial_options(parser: argparse.ArgumentParser, required: bool) -> None:
    def several(metavar: str, nargs: str = "*") -> dict[str, Any]:
        return {"nargs": nargs, "action": "extend", "default": [], "metavar": metavar}

    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, Excel, Parquet, SAS, Stata, SPSS or R data"
    )
    add = parser.add_argument_group("columns").add_argument
    add("--outcome", required=required, metavar="COLUMN", help="numbers, or labels with --event")
    add("--event", metavar="LABEL", help="the value of a binary outcome that counts as 1")
    add("--treatment", required=required, metavar="COLUMN", help="the column of arms")
    add("--treated", required=required, metavar="LABEL", help="the treated arm")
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

    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--missing",
        choices=MISSING_POLICIES,
        help="for a missing covariate: impute (the mean and an indicator, or a level of its own; "
        "the default), drop the patient, or stop with an error",
    )
    add("--missing-codes", **several("VALUE"), help="more values that mean missing, such as -99")
    add("--not-missing", **several("LABEL"), help="real labels that look missing, such as NA")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or data frame of an .rda file")
    add("--encoding", metavar="NAME", help="the file's code page, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")


def merges(arguments: argparse.Namespace) -> dict[str, list[list[str]]]:
    groups: dict[str, list[list[str]]] = {}
    for column, *levels in arguments.merge:
        if len(levels) < 2:
            raise InputError("--merge takes a column, then two or more of its levels.")
        groups.setdefault(column, []).append(levels)
    return groups


def term_groups(arguments: argparse.Namespace) -> list[str]:
    return list(dict.fromkeys(arguments.terms or DEFAULT_GROUPS))


def trial_spec(arguments: argparse.Namespace) -> TrialSpec:
    given = {key: getattr(arguments, key) for key in TrialSpec.model_fields}
    given["merge"] = merges(arguments)
    given["treatment"] = {
        "column": arguments.treatment,
        "treated": arguments.treated,
        "control": arguments.control,
    }
    try:
        return TrialSpec.model_validate({k: v for k, v in given.items() if v is not None})
    except ValidationError as error:
        first = error.errors()[0]
        key = [key for key in first["loc"] if _KEYS.fullmatch(f"`{key}`") and key != "column"][-1]
        problem = first.get("ctx", {}).get("error", "a value is empty.")
        option = "FILE" if key == "file" else _option(str(key))
        raise InputError(f"{option}: {problem}") from None


def _option(key: str) -> str:
    return "--" + key.replace("_", "-")


def as_options(message: str) -> str:
    """The reader names a study's keys; on the command line they are options."""
    return printable(_KEYS.sub(lambda key: _option(key[1]), message))


@contextmanager
def errors_as_options() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(as_options(str(error))) from error


def tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        print(f"{kind}: {as_options(message)}", file=sys.stderr)
