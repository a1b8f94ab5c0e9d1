"""One trial's analysis as a page that needs no other file."""

from collections.abc import Sequence

from semitrial.analysis.findings import Findings
from semitrial.report.analysis.patients import baseline_table, flow_table
from semitrial.report.analysis.prose import estimand, method, summary
from semitrial.report.analysis.tables import effects_table, means_table
from semitrial.report.figures.forest import as_svg, forest
from semitrial.report.figures.style import use_style
from semitrial.report.pages import render, software
from semitrial.report.presentation import presentation_of
from semitrial.spec.trial import TrialSpec
from semitrial.store.provenance import environment, now
from semitrial.words import say


def analysis_page(
    findings: Findings,
    spec: TrialSpec,
    checksums: Sequence[tuple[str, str]],  # with each file's name
    command: str,
) -> str:
    request, presentation = findings.request, presentation_of(findings.trial.kind)
    use_style()
    figures = presentation.analysis_figures(findings, spec.outcome)
    return render(
        "analysis.html.jinja",
        name=spec.outcome,
        summary=summary(findings),
        warnings=findings.warnings,
        notes=findings.notes,
        estimand=estimand(findings, spec),
        method=method(findings, spec),
        others={k: text for k, text in findings.descriptions.items() if k != findings.primary},
        flow=flow_table(findings.trial),
        baseline=baseline_table(findings.trial),
        effects=effects_table(findings, spec),
        tables=[
            *filter(None, [means_table(findings, spec), *presentation.analysis_tables(findings)])
        ],
        figures=[(as_svg(figure), caption) for figure, caption in figures],
        forest=forest(findings),
        caption=say("analysis.forest", margin=request.margin),
        checksums=checksums,
        command=command,
        software=software(environment(), ("python", "numpy", "scipy", "pandas")),
        written=now()[:19].replace("T", " "),
    )
