"""Print a commented starter study for a trial file.

It lists the file's columns. The outcome, the arms and the covariates are yours to choose, in the
study or with the options below, since a guess could adjust for something measured after treatment.
For an ADaM file, comments suggest the filters that leave one row for each patient.

example:
  semitrial init trial.xlsx > study.yaml      # then fill it in
  semitrial run study.yaml
"""

import argparse
import io
import sys
from pathlib import Path

from semitrial.analysis import inference
from semitrial.analysis.effects import check_pool
from semitrial.cli import trial_options
from semitrial.cli.starter import starter
from semitrial.estimators.methods import Choice
from semitrial.readers.formats import read_joined, read_table
from semitrial.readers.table import Sheet
from semitrial.spec.study import DEFAULT_ESTIMATORS
from semitrial.trial.clean import clean_table
from semitrial.trial.patients import Trial
from semitrial.trial.rows.filters import matches
from semitrial.trial.rows.join import check_columns
from semitrial.trial.survey import survey
from semitrial.values.factors import read_factor
from semitrial.values.missing import Missing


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
        names = [arguments.outcome, arguments.status, arguments.treatment]
        names += [*trial_options.merges(arguments)]
        names += [*arguments.strata, *arguments.continuous, *arguments.categorical]
        names += [*arguments.id, *trial_options.filters(arguments)]
        names = [name for name in names if name is not None]
        tables = _read(names, arguments)
        if trial := _check(tables, names, arguments):
            trial.kind.check_contrast(trial_options.contrast(arguments))
            for choice in choices:
                choice.check_outcome(trial.kind.name)
    missing = Missing(arguments.missing_codes, arguments.not_missing)
    trial_options.tell(trial.reading_notes if trial else [n for t in tables for n in t.notes])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as a study must be, whatever the locale
    print(starter(arguments, [(table, survey(table, missing)) for table in tables], trial))
    return 0


def _read(names: list[str], arguments: argparse.Namespace) -> list[Sheet]:
    """The trial file, then any joined file."""
    own = [*filter(None, [arguments.outcome]), *arguments.id] if arguments.join else names
    table = read_table(Path(arguments.file), own, arguments.sheet, arguments.encoding)
    if not arguments.join:
        return [table]
    wanted = [*arguments.id, *(name for name in names if not table.has(name))]
    return [
        table,
        read_joined(Path(arguments.join), wanted, arguments.join_sheet, arguments.encoding),
    ]


def _check(tables: list[Sheet], names: list[str], arguments: argparse.Namespace) -> Trial | None:
    """Check what was given against the files. With an outcome and arms, that is the whole trial."""
    if None not in (arguments.outcome, arguments.treatment, arguments.treated):
        spec = trial_options.trial_spec(arguments)
        trial = clean_table(tables[0], spec, joined=tables[1] if spec.join else None)
        trial.variables.count(trial_options.term_groups(arguments))
        return trial.with_endpoint(trial_options.endpoint(arguments))
    check_columns(tables, names)
    for table in tables:
        check_columns([table], arguments.id)
    for name, values in trial_options.filters(arguments).items():
        matches([table for table in tables if table.has(name)], name, values)
    if arguments.treatment is not None:
        table = next(table for table in reversed(tables) if table.has(arguments.treatment))
        labels = [*trial_options.treated_arms(arguments), *filter(None, [arguments.control])]
        arm = read_factor(table, table.find(arguments.treatment), Missing(exceptions=labels))
        for label in labels:
            arm.code(label)
    return None
