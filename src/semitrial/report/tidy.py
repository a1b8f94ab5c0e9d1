"""The rows of the study's CSV files."""

from typing import Any

from semitrial.measures.controls import BIAS_CONTROLLED
from semitrial.measures.summary import FAMILY
from semitrial.report.results import Results
from semitrial.report.tables import SCALED

Records = list[dict[str, Any]]


def table_records(results: Results) -> Records:
    """The main table with its numbers unrounded, and scaled as it shows them."""
    scale, records = results.study.scale, []
    columns = [*((m, m, scale) for m in SCALED if m != BIAS_CONTROLLED), ("cp", "coverage", 100)]
    columns += [("rejected", "rejection_rate", 100)] if results.values("effect") else []
    units = {"scale": scale} | ({"of": results.scale_words} if results.scale_words else {})
    for case in results.cases:
        for name in results.estimators:
            record = results.key(case) | {"estimator": name}
            for column, measure, factor in columns:
                value, error = results.measure(case, name, measure)
                record |= {column: factor * value, f"{column}_mcse": factor * error}
            failures = results.failures(case, name)
            record |= {"failures": failures, "truth": case.truth} | units
            # Last, so that the other columns keep their places.
            value, error = results.measure(case, name, BIAS_CONTROLLED)
            records.append(
                record | {BIAS_CONTROLLED: scale * value, f"{BIAS_CONTROLLED}_mcse": scale * error}
            )
    return records


def performance_records(results: Results) -> Records:
    keys = {(case.scenario.name, case.arm): results.key(case) for case in results.cases}
    keys |= {(scenario, FAMILY): key | {"arm": ""} for (scenario, _), key in keys.items()}
    return [
        keys[scenario, arm] | {"estimator": name, "measure": measure, **values._asdict()}
        for (scenario, arm, name, measure), values in results.measures.items()
    ]


def imbalance_records(results: Results) -> Records:
    return [
        {key: value for key, value in results.key(case).items() if key != "arm"}
        | {"imbalance": kind, "value": value, "mcse": error}
        for _, (case, *_) in results.slices("arm")
        for kind, (value, error) in case.summary.imbalance.items()
    ]
