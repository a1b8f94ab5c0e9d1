"""Estimate the treatment effect in one trial: each treated arm against the control.

By default the U-statistic is the primary analysis, with unadjusted, ols and ancova beside it.
ols is not ANCOVA: it is the paper's regression in each arm of each stratum, and can undercover.
Adjust only for covariates measured before randomization. Notes go to standard error.
FILE may be a study, which then gives the trial, the terms and the estimators.

examples:
  semitrial analyze trial.xlsx --outcome score --treatment arm --treated Drug \\
      --strata site --continuous age baseline --categorical smoker --method ancova
  semitrial analyze adtte.xpt --outcome AVAL --status CNSR --event 0 --treatment TRTP \\
      --treated Drug --continuous AGE --contrast rmst --horizon 365
  semitrial analyze study.yaml --report analysis.html
"""

import argparse
import shlex
import sys
from functools import partial

from semitrial.base.quoting import printable
from semitrial.cli import flags
from semitrial.report.analysis.formats import FORMATS, account
from semitrial.spec.options import AnalyzeOptions
from semitrial.study.one_trial import BESIDE_STUDY, analyse_trial, is_study


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_flags(parser, AnalyzeOptions)["output"].add_argument(
        "--format", choices=list(FORMATS), default="text", help="of the output (default: text)"
    )


def run(arguments: argparse.Namespace) -> int:
    given, names = flags.given(arguments), arguments.settings
    # Beside a study, a message must name the study's key wherever the flag would be refused.
    with flags.errors_as_flags({*given, *BESIDE_STUDY} if is_study(given) else names):
        findings = analyse_trial(given)
    findings = findings.reworded(
        printable if is_study(given) else partial(flags.as_flags, names=names)
    )
    options = findings.request.options
    if options.report:
        from semitrial.report.analysis.page import write_page

        with flags.errors_as_flags(names):
            write_page(findings, given, {}, shlex.join(["semitrial", *arguments.words]))
    for kind, messages in (("Note", findings.notes), ("Warning", findings.warnings)):
        for message in messages:
            print(f"{kind}: {message}", file=sys.stderr)
    if arguments.format == "csv":
        print(account(findings, options.trial), file=sys.stderr)
    # A label that the terminal's encoding lacks must not cost the user the result.
    encoding = sys.stdout.encoding or "utf-8"
    text = FORMATS[arguments.format](findings, options.trial)
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0
