"""One trial's analysis as a page that needs no other file, with the checksums of its sources."""

from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import matplotlib

from semitrial.analysis.findings import Findings
from semitrial.analysis.request import Request
from semitrial.base.quoting import printable
from semitrial.errors import InputError
from semitrial.report.analysis.patients import baseline_table, flow_table
from semitrial.report.analysis.prose import estimand, method, summary
from semitrial.report.analysis.tables import effects_table, means_table, sensitivity_table
from semitrial.report.figures.forest import as_svg, forest
from semitrial.report.figures.style import use_style
from semitrial.report.pages import render, software
from semitrial.report.presentation import presentation_of
from semitrial.spec.trial import TrialSpec
from semitrial.store.files import file_checksum, write_text
from semitrial.store.provenance import environment, now
from semitrial.study.one_trial import Frames, is_study
from semitrial.words import say


def analysis_page(
    findings: Findings,
    spec: TrialSpec,
    checksums: Sequence[tuple[str, str]],  # with each file's name
    command: str,
) -> str:
    request, presentation = findings.request, presentation_of(findings.trial.kind)
    use_style()
    figures = presentation.analysis_figures(findings, findings.outcome)
    return render(
        "analysis.html.jinja",
        title=request.options.title
        or say("analysis.title", trial=findings.trial, outcome=findings.outcome),
        summary=summary(findings),
        warnings=findings.warnings,
        notes=findings.notes,
        estimand=estimand(findings, spec),
        method=method(findings, spec),
        others={k: text for k, text in findings.descriptions.items() if k != findings.primary},
        flow=flow_table(findings.trial, findings.patients().tolist()),
        baseline=baseline_table(findings.trial),
        effects=effects_table(findings, spec),
        sensitivity=sensitivity_table(findings),
        tables=[
            *filter(None, [means_table(findings, spec), *presentation.analysis_tables(findings)])
        ],
        figures=[(as_svg(figure), caption) for figure, caption in figures],
        forest=forest(findings),
        caption=say(
            "analysis.forest", margin=request.margin, has_sensitivity=bool(findings.sensitivity)
        ),
        checksums=checksums,
        command=command,
        software=software(environment(), ("python", "numpy", "scipy", "pandas")),
        written=now()[:19].replace("T", " "),
    )


def write_page(findings: Findings, given: Mapping[str, Any], frames: Frames, command: str) -> None:
    options, checksums = findings.request.options, [*_checksums(findings.request, given, frames)]
    with matplotlib.rc_context():  # a Python caller keeps the style of their own figures
        page = analysis_page(findings, options.trial, checksums, printable(command))
    assert options.report is not None
    try:
        write_text(options.report, page)
    except OSError as error:
        problem = f"{options.report} cannot be written: {error.strerror}."
        raise InputError(f"`report`: {problem}") from None


def _checksums(
    request: Request, given: Mapping[str, Any], frames: Frames
) -> Iterator[tuple[str, str]]:
    if is_study(given):
        yield Path(given["file"]).name, file_checksum(Path(given["file"]))
    for key, path in zip(("file", "join"), request.options.trial.paths, strict=False):
        if key in frames:
            yield f"{path}, as CSV", sha256(frames[key].to_csv().encode()).hexdigest()
        else:
            yield path.name, file_checksum(path)
    functions = {e.method for e in request.estimators if not isinstance(e.method, str)}
    yield from sorted({(f.file, sha256(f.source.encode()).hexdigest()) for f in functions})
