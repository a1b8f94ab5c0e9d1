"""All that the outputs are made from."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from semitrial.base.quoting import printable
from semitrial.estimators.methods import Choice
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.contrasts import Contrast
from semitrial.report.study.settings import ReportSettings, ScenarioSettings
from semitrial.simulation.measures import BIAS_CONTROLLED, FAMILY, MEASURES, Key, Measure, Summary
from semitrial.simulation.populations.base import Population


@dataclass(frozen=True)
class Case:
    """A treated arm against the control, in one scenario. So the arm is a variable of the grid."""

    scenario: ScenarioSettings
    summary: Summary
    arm: int  # from 1
    arm_label: str

    @property
    def truth(self) -> float:
        return self.summary.truths[self.arm - 1]

    def value(self, variable: str) -> Any:
        return self.arm_label if variable == "arm" else getattr(self.scenario, variable)

    def reasons(self, estimator: str) -> list[tuple[str, int]]:
        return self.summary.failures[self.arm - 1][estimator]


@dataclass(frozen=True)
class Results:
    study: ReportSettings
    summaries: Mapping[str, Summary]  # by scenario
    measures: Mapping[Key, Measure]
    population: Population

    @cached_property
    def cases(self) -> list[Case]:
        return [
            Case(scenario, self.summaries[scenario.name], arm, label)
            for scenario in self.study.scenarios
            for arm, label in enumerate(self.population.arms[1:], start=1)
        ]

    @cached_property
    def estimators(self) -> list[str]:
        return [each.name for each in self.study.estimators]

    @cached_property
    def choices(self) -> dict[str, Choice]:
        """Of the estimators that are built in."""
        specs = self.study.estimators
        return {each.name: Choice.of(each.method) for each in specs if isinstance(each.method, str)}

    @cached_property
    def by_simplicity(self) -> list[str]:
        """The estimators that a real trial could use, the simplest first."""
        methods = {name: choice.method for name, choice in self.choices.items()}
        terms = self.cases[0].summary.terms_by_estimator
        return sorted(
            (n for n in self.estimators if n not in methods or not methods[n].needs_population),
            key=lambda n: (methods[n].complexity if n in methods else math.inf, terms[n]),
        )

    def adjusts(self, estimator: str) -> bool:
        return estimator not in self.choices or self.choices[estimator].method.adjusts

    def reference_without(self, failing: Collection[str]) -> str | None:
        """The study's if it is listed; in place of one that fails, another that does not adjust."""
        if (own := self.study.reference) not in failing:
            return own if own in self.estimators else None
        return next((n for n in self.by_simplicity if not (n in failing or self.adjusts(n))), None)

    @property
    def cautions(self) -> list[str]:
        """To stand under the tables that judge the estimators."""
        cautions = ((name, choice.say("caution")) for name, choice in self.choices.items())
        return [f"{name} is {caution}." for name, caution in cautions if caution]

    @property
    def notes(self) -> list[str]:
        """On the design, the data and the model."""
        return [*self.study.cautions, *map(str, self.population.notes)]

    @property
    def has_df(self) -> bool:
        return any(choice.has_df for choice in self.choices.values())

    @property
    def is_planning(self) -> bool:
        return bool(self.values("effect")) and "n" in self.varying

    @property
    def contrast(self) -> Contrast:
        return CONTRASTS[self.study.contrast]

    @property
    def null(self) -> float:
        """The effect that the test is to reject."""
        return margin.bound if (margin := self.study.margin) else self.contrast.null

    @property
    def nominal_error(self) -> float:
        return (1 - self.study.level) / (2 if self.study.margin else 1)

    @property
    def rejection_words(self) -> str:
        """What an interval does when its test rejects."""
        if margin := self.study.margin:
            return f"lie {'above' if margin.side > 0 else 'below'} the margin {self.null:g}"
        return f"exclude {self.null:g}"

    @property
    def contrast_words(self) -> str:
        return self.population.kind.say_contrast(self.contrast)

    @property
    def scale_words(self) -> str:
        """What the estimates are, where that is not the effect itself."""
        return f"log {self.contrast_words}" if self.contrast.is_ratio else ""

    @property
    def has_several_arms(self) -> bool:
        return len(self.population.arms) > 2

    @cached_property
    def grid(self) -> list[str]:
        """The variables that tidy files have a column for."""
        return self.study.grid + ["arm"] * self.has_several_arms

    @cached_property
    def varying(self) -> list[str]:
        return [variable for variable in self.grid if len(self.values(variable)) > 1]

    def values(self, variable: str) -> list[Any]:
        """Those that the study sets, in its order."""
        found = dict.fromkeys(case.value(variable) for case in self.cases)
        return [value for value in found if value is not None]

    def measure(self, case: Case, estimator: str, name: str) -> Measure:
        return self.measures[case.scenario.name, case.arm, estimator, name]

    def best_bias(self, case: Case, estimator: str) -> Measure:
        """The controlled one, unless it is withheld."""
        own = self.measure(case, estimator, BIAS_CONTROLLED)
        return self.measure(case, estimator, "bias") if math.isnan(own.value) else own

    @cached_property
    def has_controlled_bias(self) -> bool:
        pairs = self.measures.items()
        return any(key[-1] == BIAS_CONTROLLED and not math.isnan(m.value) for key, m in pairs)

    def bias_terms(self, estimator: str) -> list[str]:
        """The measures that only this estimator has: known terms of its bias."""
        own = (name for _, arm, each, name in self.measures if each == estimator and arm != FAMILY)
        return [name for name in dict.fromkeys(own) if name not in (*MEASURES, BIAS_CONTROLLED)]

    def failures(self, case: Case, estimator: str) -> int:
        return int(self.measure(case, estimator, "failures").value)

    def key(self, case: Case) -> dict[str, Any]:
        """The columns that name a case in a tidy file."""
        return {"scenario": case.scenario.name} | {name: case.value(name) for name in self.grid}

    def slices(self, *along: str) -> list[tuple[dict[str, Any], list[Case]]]:
        """Cases that differ only in these variables, with the values that they share."""
        others = [key for key in self.varying if key not in along]
        groups: dict[tuple[Any, ...], list[Case]] = {}
        for case in self.cases:
            groups.setdefault(tuple(map(case.value, others)), []).append(case)
        return [(dict(zip(others, key, strict=True)), group) for key, group in groups.items()]


def shown(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def label(values: Mapping[str, Any]) -> str:
    """Such as "n = 200, block6, arm B"."""
    forms = {"randomization": "{value}", "arm": "arm {value:.40}"}
    parts = (
        forms.get(k, "{key} = {value}").format(key=k, value=shown(v)) for k, v in values.items()
    )
    return printable(", ".join(parts))
