"""Estimate the treatment effect, treated minus control, in one trial.

The primary analysis is the U-statistic, with the unadjusted and least-squares results beside it.
Adjust only for covariates measured before randomization. Notes go to standard error.

example:
  semitrial analyze trial.xlsx --outcome score --treatment arm --treated Drug \\
      --strata site --continuous age baseline --categorical smoker
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from semitrial.cli import trial_options
from semitrial.cli.findings import FORMATS, Findings, account
from semitrial.effects.analysis import (
    METHODS,
    analyse,
    check_request,
    single_trial,
    summarise_strata,
)
from semitrial.errors import EstimationError, listing
from semitrial.trial.clean import load_trial
from semitrial.trial.terms import Variables

DEFAULT_METHODS = ("ustat", "unadjusted", "ols")


def configure(parser: argparse.ArgumentParser) -> None:
    trial_options.add_trial_options(parser, required=True)
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--method",
        nargs="+",
        action="extend",
        metavar="METHOD",
        help=f"from {', '.join(METHODS)}; the first is the primary analysis "
        f"(default: {' '.join(DEFAULT_METHODS)})",
    )
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    add(
        "--as-given",
        action="store_true",
        help="do not standardise or drop covariates; for a trial from `semitrial replay`",
    )
    add("--format", choices=list(FORMATS), default="text", help="of the output (default: text)")


def run(arguments: argparse.Namespace) -> int:
    with trial_options.errors_as_options():
        findings = _find(arguments)
    tell = trial_options.tell
    tell("Note", findings.notes)
    tell("Warning", findings.warnings)
    if arguments.format == "csv":
        print(account(findings), file=sys.stderr)
    # A label that the terminal's encoding lacks must not cost the user the result.
    encoding = sys.stdout.encoding or "utf-8"
    print(FORMATS[arguments.format](findings).encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _find(arguments: argparse.Namespace) -> Findings:
    methods = list(dict.fromkeys(arguments.method or DEFAULT_METHODS))
    check_request(methods, arguments.level)
    spec, groups = trial_options.trial_spec(arguments), trial_options.term_groups(arguments)
    trial = load_trial(Path(spec.file), spec, standardise=not arguments.as_given)
    terms, covariates = trial.variables.terms(groups)
    arrays = single_trial(trial.outcome, trial.treated, trial.stratum, covariates)
    results = analyse(arrays, trial.strata.labels, methods, arguments.level)
    if isinstance(primary := results[methods[0]], EstimationError):
        raise primary
    notes = [*trial.notes, *_term_notes(trial.variables, groups)]
    return Findings(
        trial=trial,
        outcome=spec.outcome,
        event=spec.event,
        level=arguments.level,
        terms=terms,
        results=results,
        strata=summarise_strata(arrays, trial.strata.labels, terms),
        reading_notes=[trial_options.as_options(note) for note in notes],
    )


def _term_notes(variables: Variables, groups: Sequence[str]) -> list[str]:
    if unused := variables.unused(groups):
        return [f"No term holds {listing(unused)}. To adjust for it, add to --terms."]
    return [] if variables.names else ["There is no covariate to adjust for."]
