"""Print a commented starter study for a trial file.

It lists the file's columns. The outcome, the arms and the covariates are yours to choose, in the
study or with the options below, since a guess could adjust for something measured after treatment.
For an ADaM file, comments suggest the filters that leave one row for each patient. For a file
with a row for each visit, they suggest --id, --visit and --at.

example:
  semitrial init trial.xlsx > study.yaml      # then fill it in
  semitrial run study.yaml
"""

import argparse
import io
import sys
from collections.abc import Mapping
from typing import Any

from semitrial.analysis import cautions
from semitrial.cli import flags
from semitrial.cli.starter import starter
from semitrial.estimators.methods import Choice
from semitrial.outcomes import find_contrast, suggested_kinds
from semitrial.readers.table import Sheet
from semitrial.spec.fields import as_list, from_options, settings_of
from semitrial.spec.options import InitOptions
from semitrial.spec.trial import TrialSpec
from semitrial.study.one_trial import NEEDED, read_tables
from semitrial.trial.clean import clean_table
from semitrial.trial.patients import Trial
from semitrial.trial.rows.chosen_visits import named_visit
from semitrial.trial.rows.filters import matches
from semitrial.trial.rows.join import check_columns
from semitrial.values.factors import read_factor
from semitrial.values.missing import Missing
from semitrial.words import warning


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_flags(parser, InitOptions)


def run(arguments: argparse.Namespace) -> int:
    given, trial = flags.given(arguments), None
    with flags.errors_as_flags(arguments.settings):
        options = _options(given)
        choices = [*map(Choice.of, options.method)]
        for choice in choices:
            choice.check_for_study()
        tables = read_tables(given, _columns(given))
        if options.trial:
            trial = _checked_trial(tables, options.trial, options, choices)
        else:
            _check_names(tables, given)
    notes = trial.reading_notes if trial else [note for table in tables for note in table.notes]
    doubts = [warning(doubt.name, **doubt.values) for doubt in cautions.low_level(options.level)]
    if trial and options.trial:
        doubts += suggested_kinds(trial.kind, trial.observed, options.trial.outcome)
    flags.tell([*notes, *doubts], arguments.settings)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as a study must be, whatever the locale
    print(starter(options, given, tables, trial), end="")
    return 0


def _options(given: Mapping[str, Any]) -> InitOptions:
    """They have no `trial` until the outcome and the arms are named."""
    if given.keys() >= set(NEEDED):
        return from_options(InitOptions, given)
    others = {name: value for name, value in given.items() if name not in settings_of(TrialSpec)}
    return from_options(InitOptions, {"contrast": find_contrast(None, given).name} | others)


def _columns(given: Mapping[str, Any]) -> list[str]:
    """Those that the options name."""
    columns: list[str] = []
    for name, setting in settings_of(TrialSpec).items():
        if dict in setting.containers:
            columns += given.get(name, ())
        elif setting.option.metavar == "COLUMN":
            columns += as_list(given.get(name))
    return columns


def _checked_trial(
    tables: list[Sheet], spec: TrialSpec, options: InitOptions, choices: list[Choice]
) -> Trial:
    trial = clean_table(
        tables[0], spec, joined=tables[1] if spec.join else None, keep_missing=options.keeps_missing
    )
    trial.variables.count(options.terms)
    trial = trial.with_endpoint(options.kind.endpoint)
    trial.kind.check_contrast(options.comparison)
    if margin := options.non_inferiority:
        margin.check(options.comparison, trial.kind, options.level)
    for choice in choices:
        choice.check_outcome(trial.kind.name)
        choice.check_dropout(bool(trial.kind.visits), options.on_complete_cases)
    return trial


def _check_names(tables: list[Sheet], given: Mapping[str, Any]) -> None:
    """The files must have the columns and labels that have been named so far."""
    check_columns(tables, _columns(given))
    for table in tables:
        check_columns([table], given.get("id", []))
    for name, values in given.get("where", {}).items():
        matches([table for table in tables if table.has(name)], name, as_list(values))
    if column := given.get("visit"):
        table = next(table for table in tables if table.has(column))
        named = {option: as_list(given.get(option)) for option in ("at", "visits")}
        labels = [label for labels in named.values() for label in labels]
        visit = read_factor(table, table.find(column), Missing(exceptions=labels))
        for option, labels in named.items():
            for label in labels:
                named_visit(visit, label, option)
    if treatment := given.get("treatment"):
        table = next(table for table in reversed(tables) if table.has(treatment))
        labels = [*given.get("treated", ()), *as_list(given.get("control"))]
        arm = read_factor(table, table.find(treatment), Missing(exceptions=labels))
        for label in labels:
            arm.code(label)
