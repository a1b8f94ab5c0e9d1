"""One trial's analysis as a page that needs no other file."""

from collections.abc import Sequence

from semitrial.analysis.findings import Findings
from semitrial.report.analysis.events import event_tables
from semitrial.report.analysis.patients import baseline_table, flow_table
from semitrial.report.analysis.prose import estimand, method, summary
from semitrial.report.analysis.tables import effects_table, means_table
from semitrial.report.figures.forest import forest
from semitrial.report.figures.survival import CAPTION, trial_curves
from semitrial.report.pages import render, software
from semitrial.spec.trial import TrialSpec
from semitrial.store.provenance import environment, now


def analysis_page(
    findings: Findings,
    spec: TrialSpec,
    checksums: Sequence[tuple[str, str]],  # with each file's name
    command: str,
) -> str:
    request = findings.request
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
        tables=[*filter(None, [means_table(findings, spec), *event_tables(findings)])],
        curves=findings.events and (trial_curves(findings, findings.events, spec.outcome), CAPTION),
        forest=forest(findings),
        caption="The primary analysis is in blue. The dashed line is no effect"
        + (", and the dotted one the margin." if request.margin else "."),
        checksums=checksums,
        command=command,
        software=software(environment(), ("python", "numpy", "scipy", "pandas")),
        written=now()[:19].replace("T", " "),
    )
