"""One trial's analysis as a page that needs no other file."""

from collections.abc import Sequence

from semitrial.effects.findings import Findings
from semitrial.report import analysis_prose
from semitrial.report.analysis_events import event_tables
from semitrial.report.analysis_patients import baseline_table, flow_table
from semitrial.report.analysis_tables import effects_table, means_table
from semitrial.report.forest import forest
from semitrial.report.survival_curves import CAPTION, trial_curves
from semitrial.report.templates import render, software
from semitrial.store.provenance import environment, now
from semitrial.trial.spec import TrialSpec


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
        summary=analysis_prose.summary(findings),
        warnings=findings.warnings,
        notes=findings.notes,
        estimand=analysis_prose.estimand(findings, spec),
        method=analysis_prose.method(findings, spec),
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
