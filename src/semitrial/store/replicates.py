"""The files of the stage `estimate`: their columns, and all of a scenario's as one."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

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
    # The Monte Carlo errors of `truths`, where those are not exact.
    truth_errors: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Usage:
    """What one estimator took. It differs between runs, so no checksum of content covers it."""

    seconds: float = 0
    replicates: int = 0  # that were timed
    warnings: dict[str, int] = field(default_factory=dict)  # the calls that raised each text

    @property
    def milliseconds(self) -> float:
        """For one replicate."""
        return 1000 * self.seconds / self.replicates

    def __add__(self, other: "Usage") -> "Usage":
        warnings = dict((Counter(self.warnings) + Counter(other.warnings)).most_common())
        return Usage(self.seconds + other.seconds, self.replicates + other.replicates, warnings)


def column(estimator: str, arm: int, name: str) -> str:
    return f"{estimator} {arm} {name}"


@dataclass(frozen=True)
class Replicates:
    columns: Mapping[str, Array]
    facts: EstimateFacts

    def of(self, estimator: str, arm: int, name: str) -> Array:
        return self.columns[column(estimator, arm, name)]

    def df(self, estimator: str, arm: int) -> Floats:
        """Stored only where the intervals may be t."""
        stored = self.columns.get(column(estimator, arm, "df"))
        return self.of(estimator, arm, "se") + np.inf if stored is None else stored

    def starting(self, prefix: str) -> dict[str, Array]:
        return {k.removeprefix(prefix): v for k, v in self.columns.items() if k.startswith(prefix)}


def read_replicates(open_file: Callable[[str], StageFile], scenario: Batches) -> Replicates:
    reasons: dict[str, int] = {}
    first, *own = (
        _read_stage((open_file(stage_file("estimate", d, p)) for p in scenario.parts), reasons)
        for d in (scenario.estimate, *scenario.own)
    )
    columns = {
        name: values + scenario.shift if name.endswith(" estimate") else values
        for name, values in first.columns.items()
    }
    terms = dict(first.facts.terms_by_estimator)
    for stage in own:
        columns |= stage.columns
        terms |= stage.facts.terms_by_estimator
    truths = [truth + scenario.shift for truth in first.facts.truths]
    facts = replace(first.facts, truths=truths, terms_by_estimator=terms, reasons=list(reasons))
    return Replicates(columns, facts)


def _read_stage(files: Iterable[StageFile], reasons: dict[str, int]) -> Replicates:
    """Failures get their codes from `reasons`, which grows."""
    batches = []
    for file in files:
        facts = from_data(EstimateFacts, file.facts)
        recode = np.array([reasons.setdefault(r, len(reasons)) for r in facts.reasons], np.int32)
        batch = file.read()
        batches.append({k: recode[v] if k.endswith(" failure") else v for k, v in batch.items()})
    columns = {name: np.concatenate([b.pop(name) for b in batches]) for name in list(batches[0])}
    return Replicates(columns, facts)


def read_usage(files: Iterable[StageFile]) -> dict[str, Usage]:
    """Each estimator's total over these files."""
    usage: dict[str, Usage] = {}
    for file in files:
        for name, used in file.record.get("usage", {}).items():
            usage[name] = usage.get(name, Usage()) + from_data(Usage, used)
    return usage
