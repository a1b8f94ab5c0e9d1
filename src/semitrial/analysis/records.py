"""An analysis as plain rows, for JSON, CSV and data frames."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from semitrial.analysis.effects import Effect
from semitrial.analysis.findings import Findings

Rows = list[dict[str, Any]]


def estimate_rows(findings: Findings, effects: Sequence[Effect] | None = None) -> Rows:
    effects = findings.effects if effects is None else effects
    return [asdict(effect) | dict(findings.tests[effect.method, effect.arm]) for effect in effects]


def mean_rows(findings: Findings) -> Rows:
    return [asdict(mean) for mean in findings.means]


def arm_rows(findings: Findings) -> Rows:
    """Each arm's patients, what its kind of outcome describes, and its raw mean if it has one."""
    trial = findings.trial
    arms = zip(trial.arms, np.bincount(trial.arm).tolist(), findings.description.arms, strict=True)
    rows: Rows = [{"arm": arm, "n": size, **columns} for arm, size, columns in arms]
    for row, raw in zip(rows, findings.raw_means, strict=False):
        row |= {key: value for key, value in asdict(raw).items() if key != "method"}
    return rows
