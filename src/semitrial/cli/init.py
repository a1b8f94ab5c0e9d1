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
from semitrial.cli.starter import starter
from semitrial.effects import inference
from semitrial.effects.analysis import check_pool
from semitrial.effects.contrasts import CONTRASTS
from semitrial.estimators.catalogue import Choice
from semitrial.study.model import DEFAULT_ESTIMATORS
from semitrial.trial.clean import clean_table
from semitrial.trial.factors import read_factor
from semitrial.trial.formats import read_table
from semitrial.trial.missing import Missing
from semitrial.trial.patients import Trial, describe_left_out
from semitrial.trial.survey import survey
from semitrial.trial.table import Table


def configure(parser: argparse.ArgumentParser) -> None:
    trial_options.add_trial_options(parser, required=False)
    trial_options.add_analysis_options(
        parser, f"those to compare (default: {' '.join(DEFAULT_ESTIMATORS)})"
    )


def run(arguments: argparse.Namespace) -> int:
    with trial_options.errors_as_options():
        inference.check_level(arguments.level)
        check_pool(arguments.pool_strata)
        choices = [Choice.of(method) for method in arguments.method or ()]
        names = [arguments.outcome, arguments.treatment, *trial_options.merges(arguments)]
        names += [*arguments.strata, *arguments.continuous, *arguments.categorical]
        names = [name for name in names if name is not None]
        table = read_table(Path(arguments.file), names, arguments.sheet, arguments.encoding)
        if trial := _check(table, names, arguments):
            CONTRASTS[arguments.contrast].check_outcome(trial.kind)
            for choice in choices:
                choice.check_outcome(trial.kind.name)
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
        labels = [*trial_options.treated_arms(arguments), *filter(None, [arguments.control])]
        arm = read_factor(table, table.find(arguments.treatment), Missing(exceptions=labels))
        for label in labels:
            arm.code(label)
    return None
