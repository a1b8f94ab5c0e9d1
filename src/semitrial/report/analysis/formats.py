"""What `analyze` found, written as text, CSV or JSON."""

import csv
import io
import json
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from semitrial.analysis import records
from semitrial.analysis.findings import Findings
from semitrial.base.quoting import printable, spreadsheet_text
from semitrial.errors import counted, listing
from semitrial.report.analysis.prose import hypotheses
from semitrial.report.analysis.tables import effects_table, means_table
from semitrial.report.markup import Table
from semitrial.report.presentation import presentation_of
from semitrial.spec.trial import TrialSpec
from semitrial.trial.patients import describe_left_out

_CSV_COLUMNS = ["method", "estimate", "se", "ci_low", "ci_high", "p_value", "level", "n", "outcome"]
_CSV_COLUMNS += ["treated", "control", "failure"]


def _plain(rows: records.Rows) -> records.Rows:
    """None for what is not a finite number."""
    return [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for row in rows
    ]


def _outcome_options(findings: Findings, spec: TrialSpec) -> dict[str, Any]:
    """The option that declared the kind of outcome, and its endpoint's horizon."""
    kind = findings.trial.kind
    options = {kind.declared_by: getattr(spec, kind.declared_by)} if kind.declared_by else {}
    return options | ({"horizon": kind.endpoint.horizon} if kind.endpoint else {})


def as_json(findings: Findings, spec: TrialSpec) -> str:
    trial, request = findings.trial, findings.request
    content = {
        "n": len(trial.outcome),
        "estimates": _plain(records.estimate_rows(findings)),
        "means": _plain(records.mean_rows(findings)),
        "arms": _plain(records.arm_rows(findings)),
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
        "left_out": trial.left_out,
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
    common = {"level": findings.request.level, "n": len(trial.outcome)}
    if horizon := _outcome_options(findings, spec).get("horizon"):
        common["horizon"] = horizon
    rows = _plain(records.estimate_rows(findings))
    writer = csv.DictWriter(
        text, list(dict.fromkeys([*_CSV_COLUMNS, *rows[0], *common])), lineterminator="\n"
    )
    writer.writeheader()
    for row in rows:
        labels: dict[str, Any] = {"outcome": spec.outcome, "control": trial.arms[0]}
        labels |= dict.fromkeys(("arm", "treated"), row["arm"])
        writer.writerow(row | common | {key: spreadsheet_text(v) for key, v in labels.items()})
    return text.getvalue().removesuffix("\n")


def as_text(findings: Findings, spec: TrialSpec) -> str:
    effects = effects_table(findings, spec)
    failures = dict.fromkeys(each.failure for each in findings.effects if each.failure)
    return "\n\n".join([effects.title, _aligned(effects), *failures, account(findings, spec)])


def account(findings: Findings, spec: TrialSpec) -> str:
    """The arm means, methods, patients, terms and strata that the estimates rest on."""
    methods = [f"{name}: {printable(text)}" for name, text in findings.descriptions.items()]
    parts = [
        *_hypotheses(findings),
        *map(
            _aligned,
            filter(
                None,
                [
                    *presentation_of(findings.trial.kind).analysis_tables(findings),
                    means_table(findings, spec),
                ],
            ),
        ),
        "\n".join(methods),
        _patients(findings),
    ]
    return "\n\n".join(filter(None, [*parts, _aligned(_strata(findings)), _remarks(findings)]))


def _hypotheses(findings: Findings) -> list[str]:
    texts = [f"{heading}: {text}" for heading, text in hypotheses(findings).items()]
    texts.insert(0, findings.trial.kind.say("estimand"))
    return [textwrap.fill(printable(text), 100) for text in texts]


def _by_arm(findings: Findings, sizes: Iterable[int]) -> dict[str, int]:
    control, *treated = sizes
    if not treated[1:]:
        return {"treated": treated[0], "control": control}
    return dict(zip(findings.trial.arms, [control, *treated], strict=True))


def _patients(findings: Findings) -> str:
    trial, terms = findings.trial, findings.terms
    sizes = _by_arm(findings, np.bincount(trial.arm).tolist()).items()
    arms = (f"{n:,} in {arm!r}" if trial.arms[2:] else f"{n:,} {arm}" for arm, n in sizes)
    dropped = [f"{name!r} ({reason})" for name, reason in trial.dropped.items()]
    lines = [
        f"Patients used: {len(trial.arm):,} of {counted(trial.rows_read, 'row')} "
        f"({', '.join(arms)})",
        f"Left out: {describe_left_out(trial.left_out)}",
        f"Terms (p = {len(terms)}): {listing(terms) or 'none'}",
        f"Columns dropped: {', '.join(dropped) or 'none'}",
    ]
    return "\n".join(lines)


def _strata(findings: Findings) -> Table:
    arms = findings.trial.arms if findings.trial.arms[2:] else ["Treated", "Control"]
    rows = []
    for each in findings.strata:
        counts = [*_by_arm(findings, each.patients.values()).values(), each.rank]
        rows.append([each.stratum, *map(str, counts), f"{each.largest_leverage:.3f}"])
    return Table("Strata", ["Stratum", *arms, "Rank", "Largest leverage"], rows, 1)


def _remarks(findings: Findings) -> str:
    """Only the estimators by stratum mind a term that is constant or collinear in one."""
    remarks = []
    for summary in findings.strata if findings.request.adjusts_by_stratum else ():
        if summary.constant_terms:
            remarks.append(f"Constant in {summary.stratum!r}: {listing(summary.constant_terms)}")
        if redundant := len(findings.terms) - len(summary.constant_terms) - summary.rank:
            remarks.append(
                f"Collinear with the others in {summary.stratum!r}: {counted(redundant, 'term')}"
            )
    return "\n".join(remarks)


def _aligned(table: Table) -> str:
    rows: Sequence[Sequence[str]] = [[*map(printable, row)] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust] * table.text_columns + [str.rjust] * (len(widths) - table.text_columns)
    lines = (zip(sides, row, widths, strict=True) for row in rows)
    return "\n".join("  ".join(pad(c, n) for pad, c, n in line).rstrip() for line in lines)


FORMATS = {"text": as_text, "csv": as_csv, "json": as_json}
