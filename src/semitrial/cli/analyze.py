"""Estimate the treatment effect in one trial: each treated arm against the control.

By default the U-statistic is the primary analysis, with unadjusted, ols and ancova beside it.
ols is not ANCOVA: it is the paper's regression in each arm of each stratum, and can undercover.
Adjust only for covariates measured before randomization. Notes go to standard error.

example:
  semitrial analyze trial.xlsx --outcome score --treatment arm --treated Drug \\
      --strata site --continuous age baseline --categorical smoker --method ancova
"""

import argparse
import sys
from pathlib import Path

from semitrial.cli import trial_options
from semitrial.cli.formats import FORMATS, account
from semitrial.effects.analysis import built_in
from semitrial.effects.contrasts import CONTRASTS
from semitrial.effects.findings import DEFAULT_METHODS, Request, analyse
from semitrial.trial.clean import load_trial


def configure(parser: argparse.ArgumentParser) -> None:
    trial_options.add_trial_options(parser, required=True)
    add = trial_options.add_analysis_options(
        parser, f"the first is the primary analysis (default: {' '.join(DEFAULT_METHODS)})"
    )
    add(
        "--as-given",
        action="store_true",
        help="do not standardise or drop covariates; for a trial from `semitrial replay`",
    )
    add("--format", choices=list(FORMATS), default="text", help="of the output (default: text)")


def run(arguments: argparse.Namespace) -> int:
    with trial_options.errors_as_options():
        request = Request(
            estimators=[*map(built_in, dict.fromkeys(arguments.method or DEFAULT_METHODS))],
            terms=tuple(trial_options.term_groups(arguments)),
            contrast=CONTRASTS[arguments.contrast],
            level=arguments.level,
            pool_strata=arguments.pool_strata,
        )
        spec = trial_options.trial_spec(arguments)
        trial = load_trial(Path(spec.file), spec, standardise=not arguments.as_given)
        findings = analyse(trial, request)
    trial_options.tell("Note", findings.notes)
    trial_options.tell("Warning", findings.warnings)
    if arguments.format == "csv":
        print(account(findings, spec), file=sys.stderr)
    # A label that the terminal's encoding lacks must not cost the user the result.
    encoding, text = sys.stdout.encoding or "utf-8", FORMATS[arguments.format](findings, spec)
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0
