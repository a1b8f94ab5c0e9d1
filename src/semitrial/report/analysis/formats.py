"""One trial's analysis as CSV or JSON, for other programs."""

import csv
import io
import json
import math
from dataclasses import asdict
from typing import Any

from semitrial.analysis import records
from semitrial.analysis.dropout import visit_rows
from semitrial.analysis.findings import Findings
from semitrial.base.quoting import spreadsheet_text
from semitrial.spec.trial import TrialSpec

_CSV_COLUMNS = ["method", "estimate", "se", "ci_low", "ci_high", "p_value", "level", "n", "outcome"]
_CSV_COLUMNS += ["treated", "control", "failure"]


def _plain(rows: records.Rows) -> records.Rows:
    """None for what is not a finite number."""
    return [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for row in rows
    ]


def _outcome_options(findings: Findings, spec: TrialSpec) -> dict[str, Any]:
    """The options that declare the kind of outcome, and those of its endpoint."""
    kind = findings.trial.kind
    names = filter(None, [kind.declared_by, *kind.column_options, *kind.other_options])
    options = {name: getattr(spec, name) for name in names}
    return options | kind.settings


def as_json(findings: Findings, spec: TrialSpec) -> str:
    trial, request = findings.trial, findings.request
    content = {
        "n": int(findings.patients().sum()),
        "estimates": _plain(records.estimate_rows(findings)),
        "few_events": _plain(records.estimate_rows(findings, findings.fallback)),
        "sensitivity": _plain(records.sensitivity_rows(findings)),
        "means": _plain(records.mean_rows(findings)),
        "arms": _plain(records.arm_rows(findings)),
        "visits": _plain(visit_rows(trial)),
        "methods": findings.descriptions,
        "margin": request.margin and asdict(request.margin),
        "randomization_test": request.test and asdict(request.test) | {"seed": request.seed},
        "primary": findings.primary,
        "level": request.level,
        "outcome": spec.outcome,
        "event": spec.event,
        "binary": trial.kind.name == "binary",
        "treated": trial.arms[1:] if trial.arms[2:] else trial.arms[1],
        "control": trial.arms[0],
        "rows_read": trial.rows_read,
        "left_out": findings.left_out,
        "terms": findings.terms,
        "dropped": trial.dropped,
        "strata": [asdict(summary) for summary in findings.strata],
        "notes": findings.notes,
        "warnings": findings.warnings,
    }
    content |= _outcome_options(findings, spec)
    content |= {name: _plain(rows) for name, rows in findings.description.tests.items()}
    return json.dumps(content, indent=2, allow_nan=False)


def as_csv(findings: Findings, spec: TrialSpec) -> str:
    trial, text = findings.trial, io.StringIO()
    common: dict[str, Any] = {"level": findings.request.level, "n": len(trial.outcome)}
    for name, value in trial.kind.settings.items():
        if value:
            common[name] = spreadsheet_text(value) if isinstance(value, str) else value
    rows = _plain(records.estimate_rows(findings))
    for row in _plain(records.sensitivity_rows(findings)):
        analysis = {"contrast": findings.request.contrast.name, "variance": "jackknife"}
        rows.append({"method": row.pop("strategy"), **analysis, **row})
    columns = dict.fromkeys([*_CSV_COLUMNS, *rows[0], *common, *rows[-1]])
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        labels: dict[str, Any] = {"outcome": spec.outcome, "control": trial.arms[0]}
        labels |= dict.fromkeys(("arm", "treated"), row["arm"])
        writer.writerow(common | row | {key: spreadsheet_text(v) for key, v in labels.items()})
    return text.getvalue().removesuffix("\n")


FORMATS = {"csv": as_csv, "json": as_json}
