"""Turn each scenario's estimates into performance measures."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semitrial.base.arrays import Array
from semitrial.measures.performance import Measure, mean_of, performance
from semitrial.stages.job import Job
from semitrial.store.parquet import StageFile
from semitrial.store.stage import stage_file


@dataclass(frozen=True)
class Replicates:
    """All batches of one scenario."""

    columns: Mapping[str, Array]
    reasons: list[str]  # what the codes in the failure columns mean; 0 is no failure
    truth: float
    terms: list[str]


def read_replicates(
    open_file: Callable[[str], StageFile], scenario: Mapping[str, Any]
) -> Replicates:
    reasons: dict[str, int] = {}
    batches = []
    for part in scenario["parts"]:
        file = open_file(stage_file("estimate", scenario["estimate"], part))
        codes = [reasons.setdefault(reason, len(reasons)) for reason in file.facts["failures"]]
        recode = np.array(codes, dtype=np.int32)
        batch = file.read()
        batches.append({k: recode[v] if k.startswith("failure:") else v for k, v in batch.items()})
    columns = {name: np.concatenate([b.pop(name) for b in batches]) for name in list(batches[0])}
    return Replicates(columns, list(reasons), file.facts["truth"], file.facts["terms"])


def run(job: Job) -> None:
    keys: list[tuple[str, str, str]] = []
    measures: list[Measure] = []
    summaries = {}
    for scenario in job.settings["scenarios"]:
        replicates = read_replicates(job.open, scenario)
        for name in job.settings["estimators"]:
            own = _measures(replicates, name, job.settings["level"])
            keys += [(scenario["name"], name, measure) for measure in own]
            measures += own.values()
        summaries[scenario["name"]] = _summary(replicates, job.settings["estimators"])
    value, mcse = np.array(measures).T
    job.write([{"value": value, "mcse": mcse}], {"rows": keys, "scenarios": summaries})


def _measures(replicates: Replicates, name: str, level: float) -> dict[str, Measure]:
    columns = replicates.columns
    estimate, se = columns[f"estimate:{name}"], columns[f"se:{name}"]
    measures = performance(estimate, se, replicates.truth, level, columns["estimate:unadjusted"])
    if (diagonal := columns.get(f"diagonal_term:{name}")) is not None:
        measures["diagonal_term"] = mean_of(diagonal[~np.isnan(estimate)])
    return measures


def _summary(replicates: Replicates, estimators: list[str]) -> dict[str, Any]:
    failures = {}
    for name in estimators:
        counts = np.bincount(replicates.columns[f"failure:{name}"])
        by_reason = Counter(dict(zip(replicates.reasons[1:], counts[1:].tolist(), strict=False)))
        failures[name] = (+by_reason).most_common()
    imbalance = {
        key.removeprefix("imbalance:"): mean_of(values)
        for key, values in replicates.columns.items()
        if key.startswith("imbalance:")
    }
    terms = len(replicates.terms)
    return {"truth": replicates.truth, "terms": terms, "imbalance": imbalance, "failures": failures}
