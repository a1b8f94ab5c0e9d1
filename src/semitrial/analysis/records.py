"""An analysis as plain rows, for JSON, CSV and data frames."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from semitrial.analysis.effects import Effect
from semitrial.analysis.findings import Findings

Rows = list[dict[str, Any]]


def estimate_rows(findings: Findings, effects: Sequence[Effect] | None = None) -> Rows:
    effects = findings.effects if effects is None else effects
    rows: Rows = [asdict(e) | dict(findings.tests[e.method, e.arm]) for e in effects]
    for row, effect in zip(rows, effects, strict=True):
        row |= findings.request.contrast.restated(effect.estimate, effect.ci_low, effect.ci_high)
    for row in rows if findings.trial.kind.visits else ():
        row["missing_outcomes"] = findings.handling(row["method"])
        row["n"] = int(findings.patients(row["method"]).sum())
    for row in rows if findings.estimands else ():
        row["estimand"] = findings.estimands[row["method"]]
    return rows


def sensitivity_rows(findings: Findings) -> Rows:
    keys = "arm", "estimate", "se", "ci_low", "ci_high", "p_value", "p_holm", "failure"
    return [
        {"strategy": row.effect.method, **{key: getattr(row.effect, key) for key in keys}}
        | {"shift": row.shift, **row.tests}
        for row in findings.sensitivity
    ]


def mean_rows(findings: Findings) -> Rows:
    return [asdict(mean) for mean in findings.means]


def arm_rows(findings: Findings) -> Rows:
    """Each arm's patients, what its kind of outcome describes, and its raw mean if it has one."""
    trial = findings.trial
    arms = zip(trial.arms, findings.patients().tolist(), findings.description.arms, strict=True)
    rows: Rows = [{"arm": arm, "n": size, **columns} for arm, size, columns in arms]
    for row, raw in zip(rows, findings.raw_means, strict=False):
        row |= {key: value for key, value in asdict(raw).items() if key != "method"}
    return rows
