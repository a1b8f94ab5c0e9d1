"""Find which analysis is safe for the next trial, and how many patients it needs.

It writes a study from a past trial, never over an existing file, and runs it. Change that study
and `semitrial run` it to go further. Options that are not listed here go to Snakemake.

example:
  semitrial plan trial.csv --outcome score --treatment arm --treated drug \\
      --strata site --continuous baseline age --effect 2 --power 0.9 --dropout 0.1
"""

import argparse
import os
import sys
from itertools import filterfalse
from pathlib import Path

from semitrial.cli import flags
from semitrial.cli import run as run_command
from semitrial.cli.starter import planning_study
from semitrial.engine.locations import check_study_name
from semitrial.errors import InputError
from semitrial.outcomes import suggested_kinds
from semitrial.spec.fields import from_options, settings_of
from semitrial.spec.options import PlanOptions
from semitrial.study import StudyError
from semitrial.study.inputs import check_inputs
from semitrial.study.loading import load_study
from semitrial.study.one_trial import NEEDED
from semitrial.trial.clean import load_trial
from semitrial.words import is_warning


def configure(parser: argparse.ArgumentParser) -> None:
    add = flags.add_flags(parser, PlanOptions, [*NEEDED, "effect"])["the study"].add_argument
    add("--study", default="plan.yaml", metavar="FILE", help="to write (default: plan.yaml)")
    run_command.add_run_options(add)


def run(arguments: argparse.Namespace) -> int:
    path = Path(arguments.study)
    check_study_name(path)
    if path.suffix not in (".yaml", ".yml"):
        raise InputError(f"--study must name a .yaml file, not {path}.")
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists, and is never overwritten. Run it with `semitrial run {path}`, or "
            "name a new file with --study."
        )
    run_command.check_snakemake_options(arguments.snakemake_options)
    given = flags.given(arguments)
    with flags.errors_as_flags(arguments.settings):
        options = from_options(PlanOptions, given)
        trial = load_trial(
            Path(options.trial.file), options.trial, keep_missing=options.keeps_missing
        )
        for key in given.keys() & {"file", "join"}:  # a study's paths are relative to the study
            if not Path(given[key]).is_absolute():
                given[key] = os.path.relpath(given[key], path.parent.resolve())
        _write(path, planning_study(options, given, trial))
    # The run starts by printing the other warnings.
    kind = trial.kind.with_endpoint(options.endpoint)
    suggestions = suggested_kinds(kind, trial.observed, options.trial.outcome)
    flags.tell([*filterfalse(is_warning, trial.reading_notes), *suggestions], arguments.settings)
    print(f"Wrote {path}.", file=sys.stderr, flush=True)
    arguments.studies = [str(path)]
    return run_command.run(arguments)


def _write(path: Path, text: str) -> None:
    """A study that cannot run is not left behind, where it would block the corrected command."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    try:
        check_inputs(load_study(path))
    except BaseException as error:
        path.unlink()
        if not isinstance(error, StudyError):
            raise
        names = {".".join(each.place): name for name, each in settings_of(PlanOptions).items()}
        name = (names | {"estimators": "method", "n": "effect"}).get(error.key)
        raise InputError(f"`{name}`: {error.problem}" if name else error.problem) from None
