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
from hashlib import sha256
from pathlib import Path

from semitrial.analysis.effects import built_in
from semitrial.analysis.findings import Findings, analyse
from semitrial.analysis.request import DEFAULT_METHODS, Request
from semitrial.base.quoting import printable
from semitrial.cli import hypotheses, trial_options
from semitrial.errors import InputError, joined
from semitrial.report.analysis.formats import FORMATS, account
from semitrial.spec.trial import TrialSpec
from semitrial.trial.clean import load_trial

# What may be added to a study: none of them changes an estimate.
_BESIDE_A_STUDY = {
    "file",
    "method",
    "format",
    "report",
    "margin",
    "better",
    "test",
    "draws",
    "seed",
}


def configure(parser: argparse.ArgumentParser) -> None:
    trial_options.add_trial_options(parser, required=False)
    add = trial_options.add_analysis_options(
        parser, f"the first is the primary analysis (default: {' '.join(DEFAULT_METHODS)})"
    )
    add(
        "--as-given",
        action="store_true",
        help="do not standardise or drop covariates; for a trial from `semitrial replay`",
    )
    add("--format", choices=list(FORMATS), default="text", help="of the output (default: text)")
    add("--report", type=Path, metavar="FILE.html", help="also write a page that can be filed")
    hypotheses.add_test_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.report:
        _check_report_path(arguments.report)
    study = Path(arguments.file)
    is_study = study.suffix.lower() in (".yaml", ".yml")
    findings, spec = _from_study(study, arguments) if is_study else _from_options(arguments)
    reworded = printable if is_study else trial_options.as_options
    findings = findings.reworded(reworded)
    if arguments.report:
        _write_report(arguments, findings, spec, [study] * is_study + spec.paths)
    for kind, messages in (("Note", findings.notes), ("Warning", findings.warnings)):
        for message in messages:
            print(f"{kind}: {message}", file=sys.stderr)
    if arguments.format == "csv":
        print(account(findings, spec), file=sys.stderr)
    # A label that the terminal's encoding lacks must not cost the user the result.
    encoding, text = sys.stdout.encoding or "utf-8", FORMATS[arguments.format](findings, spec)
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _from_options(arguments: argparse.Namespace) -> tuple[Findings, TrialSpec]:
    if absent := [k for k in ("outcome", "treatment", "treated") if getattr(arguments, k) is None]:
        options = joined(f"--{name}" for name in absent)
        raise InputError(f"A trial file needs {options}. `semitrial init FILE` lists its columns.")
    with trial_options.errors_as_options():
        spec, endpoint = trial_options.trial_spec(arguments), trial_options.endpoint(arguments)
        request = Request(
            estimators=[*map(built_in, dict.fromkeys(arguments.method or DEFAULT_METHODS))],
            terms=tuple(trial_options.term_groups(arguments)),
            contrast=trial_options.contrast(arguments),
            level=arguments.level,
            pool_strata=arguments.pool_strata,
        )
        design = partial(hypotheses.design_from_options, arguments, 1 + len(spec.treatment.treated))
        request = hypotheses.with_tests(request, arguments, design)
        trial = load_trial(Path(spec.file), spec, standardise=not arguments.as_given)
        return analyse(trial.with_endpoint(endpoint), request), spec


def _from_study(path: Path, arguments: argparse.Namespace) -> tuple[Findings, TrialSpec]:
    from semitrial.cli.analyze_study import study_design, study_request
    from semitrial.study.loading import load_study
    from semitrial.study.source import TrialSource

    # By the words, since an option's value may be its default and still not the study's.
    typed = {word.partition("=")[0] for word in arguments.words}
    for name in vars(arguments):
        if name not in _BESIDE_A_STUDY and (option := f"--{name.replace('_', '-')}") in typed:
            raise InputError(
                f"{option} cannot go with a study, or the analysis would not be the one that was "
                "simulated. Set it in the study."
            )
    if not path.is_file():
        raise InputError(f"There is no study at {path}.")
    file = load_study(path)
    if not file.study.trial or not isinstance(file.source, TrialSource):
        raise InputError(f"{path} is of a synthetic model, and has no trial to analyse.")
    request = study_request(file, arguments.method or ())
    with trial_options.errors_as_options():
        request = hypotheses.with_tests(request, arguments, partial(study_design, file))
    return analyse(file.source.trial, request), file.study.trial.located(path.parent)


def _check_report_path(path: Path) -> None:
    # Only a page is ever replaced, so a slip cannot cost the user a trial or a study.
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--report writes a page, so its name must end in .html, not {path.name!r}."
        )
    if not path.parent.is_dir():
        raise InputError(f"--report: there is no folder {path.parent}.")


def _write_report(
    arguments: argparse.Namespace, findings: Findings, spec: TrialSpec, paths: list[Path]
) -> None:
    from semitrial.report.analysis.page import analysis_page
    from semitrial.store.files import file_checksum, write_text

    checksums = [(path.name, file_checksum(path)) for path in paths]
    functions = {
        each.method for each in findings.request.estimators if not isinstance(each.method, str)
    }
    checksums += sorted({(own.file, sha256(own.source.encode()).hexdigest()) for own in functions})
    command = shlex.join(["semitrial", *arguments.words])
    try:
        write_text(arguments.report, analysis_page(findings, spec, checksums, printable(command)))
    except OSError as error:
        raise InputError(
            f"--report: {arguments.report} cannot be written: {error.strerror}."
        ) from None
