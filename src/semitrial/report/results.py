"""All that the outputs are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from semitrial.measures.performance import Measure
from semitrial.populations.base import Population

Scenario = Mapping[str, Any]  # name, n, p, effect, randomization, design, and its summary


@dataclass(frozen=True)
class Results:
    name: str
    study: Mapping[str, Any]  # resolved
    grid: Sequence[str]  # the variables that the study gives as lists
    scenarios: Sequence[Scenario]
    measures: Mapping[tuple[str, str, str], Measure]  # by scenario, estimator and measure
    population: Population

    @property
    def estimators(self) -> list[str]:
        return [
            each if isinstance(each, str) else each["name"] for each in self.study["estimators"]
        ]

    @property
    def varying(self) -> list[str]:
        return [key for key in self.grid if len(self.study[key]) > 1]

    def measure(self, scenario: Scenario, estimator: str, name: str) -> Measure:
        return self.measures[scenario["name"], estimator, name]

    def failures(self, scenario: Scenario, estimator: str) -> int:
        return int(self.measure(scenario, estimator, "failures").value)

    def key(self, scenario: Scenario) -> dict[str, Any]:
        """The columns that name a scenario in a tidy file."""
        return {"scenario": scenario["name"]} | {name: scenario[name] for name in self.grid}

    def slices(self, *along: str) -> list[tuple[dict[str, Any], list[Scenario]]]:
        """Scenarios that differ only in these variables, with the values that they share."""
        others = [key for key in self.varying if key not in along]
        groups: dict[tuple[Any, ...], list[Scenario]] = {}
        for scenario in self.scenarios:
            groups.setdefault(tuple(scenario[key] for key in others), []).append(scenario)
        return [(dict(zip(others, key, strict=True)), group) for key, group in groups.items()]


def shown(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def label(values: Mapping[str, Any]) -> str:
    """Such as "n = 200, block6"."""
    parts = (v if k == "randomization" else f"{k} = {shown(v)}" for k, v in values.items())
    return ", ".join(parts)
