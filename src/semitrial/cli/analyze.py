"""Estimate the treatment effect in one trial: each treated arm against the control.

By default the U-statistic is the primary analysis, with unadjusted, ols and ancova beside it.
ols is not ANCOVA: it is the paper's regression in each arm of each stratum, and can undercover.
With visits and a continuous outcome, mmrm is the primary analysis, with ancova and ustat beside it.
Adjust only for covariates measured before randomization. Notes go to standard error.
FILE may be a study, which then gives the trial, the terms and the estimators.

examples:
  semitrial analyze trial.xlsx --outcome score --treatment arm --treated Drug \\
      --strata site --continuous age baseline --categorical smoker --method ancova
  semitrial analyze adtte.xpt --outcome AVAL --status CNSR --event 0 --treatment TRTP \\
      --treated Drug --continuous AGE --contrast rmst --horizon 365
  semitrial analyze visits.csv --id patient --visit week --at 12 --outcome score \\
      --treatment arm --treated Drug --continuous baseline --sensitivity jump_to_reference
  semitrial analyze study.yaml --report analysis.html
"""

import argparse
import shlex
import sys
from functools import partial
from typing import TextIO

from semitrial.analysis.findings import Findings
from semitrial.base.quoting import printable
from semitrial.cli import flags
from semitrial.engine.recommended import recommended
from semitrial.errors import EstimationError, InputError
from semitrial.report.analysis import terminal
from semitrial.report.analysis.formats import FORMATS
from semitrial.spec.options import AnalyzeOptions
from semitrial.study.one_trial import analyse_trial, is_study
from semitrial.study.request import BESIDE_STUDY


def configure(parser: argparse.ArgumentParser) -> None:
    add = flags.add_flags(parser, AnalyzeOptions)["output"].add_argument
    add(
        "--format", choices=["text", *FORMATS], default="text", help="of the output (default: text)"
    )
    add(
        "--verbose", action="store_true", help="also print every method's arm means, and the strata"
    )


def run(arguments: argparse.Namespace) -> int:
    given, names = flags.given(arguments), arguments.settings
    # Beside a study, a message must name the study's key wherever the flag would be refused.
    with flags.errors_as_flags({*given, *BESIDE_STUDY} if is_study(given) else names):
        try:
            findings = analyse_trial(given, recommended=recommended)
        except EstimationError as error:
            if error.alternative is None or is_study(given):
                raise
            command = _with_method(arguments.words, error.alternative)
            raise InputError(f"{error} Run: {command}") from None
    findings = findings.reworded(
        printable if is_study(given) else partial(flags.as_flags, names=names)
    )
    options = findings.request.options
    if options.report:
        from semitrial.report.analysis.page import write_page

        with flags.errors_as_flags(names):
            write_page(findings, given, {}, shlex.join(["semitrial", *arguments.words]))
    _print(findings, arguments.format, arguments.verbose)
    return 0


def _print(findings: Findings, format: str, verbose: bool) -> None:
    """The results come first, then the warnings, and then the detail."""
    spec, is_text = findings.request.options.trial, format == "text"
    _show(terminal.results(findings, spec) + "\n" if is_text else FORMATS[format](findings, spec))
    for kind, messages in (("Warning", findings.warnings), ("Note", findings.notes)):
        for message in messages:
            print(f"{kind}: {message}", file=sys.stderr)
    if is_text and (findings.warnings or findings.notes):
        print(file=sys.stderr, flush=True)
    if format != "json":
        _show(terminal.account(findings, spec, verbose), sys.stdout if is_text else sys.stderr)


def _show(text: str, stream: TextIO | None = None) -> None:
    # A label that the terminal's encoding lacks must not cost the user the result.
    encoding = (stream := stream or sys.stdout).encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _with_method(words: list[str], method: str) -> str:
    """The command as it was typed, but for its methods."""
    kept, is_method = [], False
    for word in words:
        is_method = word.partition("=")[0] == "--method" if word.startswith("--") else is_method
        kept += [] if is_method else [word]
    return shlex.join(["semitrial", *kept, "--method", method])
