"""An analysis as plain rows, for JSON, CSV and data frames."""

from dataclasses import asdict
from typing import Any

import numpy as np

from semitrial.effects.findings import Findings

Rows = list[dict[str, Any]]


def estimate_rows(findings: Findings) -> Rows:
    return [
        asdict(effect) | dict(findings.tests[effect.method, effect.arm])
        for effect in findings.effects
    ]


def mean_rows(findings: Findings) -> Rows:
    return [asdict(mean) for mean in findings.means]


def arm_rows(findings: Findings) -> Rows:
    """Each arm's patients and raw mean."""
    sizes = np.bincount(findings.trial.arm).tolist()
    return [
        {"arm": raw.arm, "n": size} | {k: v for k, v in asdict(raw).items() if k != "method"}
        for raw, size in zip(findings.raw_means, sizes, strict=True)
    ]
