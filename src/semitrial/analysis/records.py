"""An analysis as plain rows, for JSON, CSV and data frames."""

from dataclasses import asdict
from typing import Any

import numpy as np

from semitrial.analysis.findings import Findings

Rows = list[dict[str, Any]]


def estimate_rows(findings: Findings) -> Rows:
    return [
        asdict(effect) | dict(findings.tests[effect.method, effect.arm])
        for effect in findings.effects
    ]


def mean_rows(findings: Findings) -> Rows:
    return [asdict(mean) for mean in findings.means]


def arm_rows(findings: Findings) -> Rows:
    """Each arm's patients, events and raw mean, as far as it has them."""
    sizes = zip(findings.trial.arms, np.bincount(findings.trial.arm).tolist(), strict=True)
    rows: Rows = [{"arm": arm, "n": size} for arm, size in sizes]
    for row, curve in zip(rows, findings.events.curves if findings.events else (), strict=False):
        row |= {"events": int(curve.events.sum()), "censored": int(curve.censored.sum())}
        row |= {"median": curve.median}
    for row, raw in zip(rows, findings.raw_means, strict=False):
        row |= {key: value for key, value in asdict(raw).items() if key != "method"}
    return rows


def log_rank_rows(findings: Findings) -> Rows:
    return [asdict(test) for test in findings.events.log_rank] if findings.events else []
