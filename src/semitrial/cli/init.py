"""Print a commented starter study for a trial file.

It lists the file's columns. The outcome, the arms and the covariates are yours to choose, in the
study or with the options below, since a guess could adjust for something measured after treatment.

example:
  semitrial init trial.xlsx > study.yaml      # then fill it in
  semitrial run study.yaml
"""

import argparse
import io
import sys
from pathlib import Path

from semitrial.cli import trial_options
from semitrial.cli.starter import ESTIMATORS, starter
from semitrial.effects import inference
from semitrial.errors import InputError, suggestion
from semitrial.estimators.catalogue import ESTIMATORS as KNOWN
from semitrial.trial.clean import clean_table
from semitrial.trial.factors import read_factor
from semitrial.trial.formats import read_table
from semitrial.trial.missing import Missing
from semitrial.trial.patients import Trial, describe_left_out
from semitrial.trial.survey import survey
from semitrial.trial.table import Table


def configure(parser: argparse.ArgumentParser) -> None:
    trial_options.add_trial_options(parser, required=False)
    add = parser.add_argument_group("study").add_argument
    add(
        "--method",
        nargs="+",
        action="extend",
        metavar="METHOD",
        help=f"the estimators to compare (default: {' '.join(ESTIMATORS)})",
    )
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")


def run(arguments: argparse.Namespace) -> int:
    with trial_options.errors_as_options():
        inference.critical_value(arguments.level)
        for method in arguments.method or ():
            if method not in KNOWN:
                raise InputError(f"There is no method {method!r}. {suggestion(method, KNOWN)}")
        names = [arguments.outcome, arguments.treatment, *trial_options.merges(arguments)]
        names += [*arguments.strata, *arguments.continuous, *arguments.categorical]
        names = [name for name in names if name is not None]
        table = read_table(Path(arguments.file), names, arguments.sheet, arguments.encoding)
        trial = _check(table, names, arguments)
    columns = survey(table, Missing(arguments.missing_codes, arguments.not_missing))
    if trial and trial.left_out:
        trial_options.tell("Note", [f"Left out: {describe_left_out(trial.left_out)}."])
    trial_options.tell("Note", trial.notes if trial else table.notes)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as a study must be, whatever the locale
    print(starter(arguments, table, columns, trial))
    return 0


def _check(table: Table, names: list[str], arguments: argparse.Namespace) -> Trial | None:
    """Check what was given against the file. With an outcome and arms, that is the whole trial."""
    if None not in (arguments.outcome, arguments.treatment, arguments.treated):
        trial = clean_table(table, trial_options.trial_spec(arguments))
        trial.variables.count(trial_options.term_groups(arguments))
        return trial
    for name in names:
        table.find(name)
    if arguments.treatment is not None:
        labels = [label for label in (arguments.treated, arguments.control) if label is not None]
        arm = read_factor(table, table.find(arguments.treatment), Missing(exceptions=labels))
        for label in labels:
            arm.code(label)
    return None
