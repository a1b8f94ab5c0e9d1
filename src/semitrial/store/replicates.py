"""The files of the stage `estimate`: their columns, and all of a scenario's as one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from semitrial.base.arrays import Array, Floats
from semitrial.base.records import from_data
from semitrial.store.parquet import StageFile
from semitrial.store.stage import Batches, stage_file

# No estimator's name starts with an underscore.
IMBALANCE = "_imbalance "
CONTROL = "_control "
BIAS = "bias_"  # the fields that hold a known term of an estimator's bias


@dataclass(frozen=True)
class EstimateFacts:
    truths: list[float]  # for each treated arm, on the scale of the estimates
    terms: int  # the study's own
    terms_by_estimator: dict[str, int]
    reasons: list[str]  # what the codes in the failure columns mean; 0 is no failure


def column(estimator: str, arm: int, field: str) -> str:
    return f"{estimator} {arm} {field}"


@dataclass(frozen=True)
class Replicates:
    columns: Mapping[str, Array]
    facts: EstimateFacts

    def of(self, estimator: str, arm: int, field: str) -> Array:
        return self.columns[column(estimator, arm, field)]

    def df(self, estimator: str, arm: int) -> Floats:
        """Stored only where the intervals are t."""
        stored = self.columns.get(column(estimator, arm, "df"))
        return self.of(estimator, arm, "se") + np.inf if stored is None else stored

    def starting(self, prefix: str) -> dict[str, Array]:
        return {k.removeprefix(prefix): v for k, v in self.columns.items() if k.startswith(prefix)}


def read_replicates(open_file: Callable[[str], StageFile], scenario: Batches) -> Replicates:
    reasons: dict[str, int] = {}
    batches = []
    for part in scenario.parts:
        file = open_file(stage_file("estimate", scenario.estimate, part))
        facts = from_data(EstimateFacts, file.facts)
        recode = np.array([reasons.setdefault(r, len(reasons)) for r in facts.reasons], np.int32)
        batch = file.read()
        batches.append({k: recode[v] if k.endswith(" failure") else v for k, v in batch.items()})
    columns = {name: np.concatenate([b.pop(name) for b in batches]) for name in list(batches[0])}
    columns |= {k: v + scenario.shift for k, v in columns.items() if k.endswith(" estimate")}
    truths = [truth + scenario.shift for truth in facts.truths]
    return Replicates(columns, replace(facts, truths=truths, reasons=list(reasons)))
