"""All that the outputs are made from."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from semitrial.analysis.dropout import handling_of
from semitrial.analysis.multiplicity import NONE
from semitrial.base.quoting import printable
from semitrial.base.streams import Stream, stream
from semitrial.errors import joined
from semitrial.estimators.methods import Choice
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.contrasts import Contrast
from semitrial.planning import safety
from semitrial.planning.plausibility import impossible_values
from semitrial.planning.sample_size import power_of
from semitrial.planning.two_stage import Simulated
from semitrial.report.study.settings import ReportSettings, ScenarioSettings
from semitrial.simulation.measures import BIAS_CONTROLLED, FAMILY, MEASURES, Key, Measure, Summary
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.truth import Conditions
from semitrial.store.replicates import Usage
from semitrial.words import Message, is_warning, say

_PATIENTS = 20_000  # drawn to see whether the simulated outcomes are possible ones


@dataclass(frozen=True)
class GridCell:
    """One treated arm against the control, in one scenario. The arm is a variable of the grid."""

    scenario: ScenarioSettings
    summary: Summary
    arm: int  # from 1
    arm_label: str

    @property
    def truth(self) -> float:
        return self.summary.truths[self.arm - 1]

    def value(self, variable: str) -> Any:
        if variable in self.scenario.args:
            return self.scenario.args[variable]
        return self.arm_label if variable == "arm" else getattr(self.scenario, variable)

    def reasons(self, estimator: str) -> list[tuple[str, int]]:
        return self.summary.failures[self.arm - 1][estimator]


@dataclass(frozen=True)
class Results:
    study: ReportSettings
    summaries: Mapping[str, Summary]  # by scenario
    measures: Mapping[Key, Measure]
    population: Population
    # The shares that reject once adjusted for several arms, by scenario, arm and estimator. They
    # need the replicates, so `Evidence` fills them in.
    adjusted_power: dict[tuple[str, int, str], float] = field(default_factory=dict)
    reestimation: Mapping[str, Simulated] = field(default_factory=dict)  # by a plan's scenario
    usage: Mapping[str, Usage] = field(default_factory=dict)  # by estimator

    @cached_property
    def cells(self) -> list[GridCell]:
        return [
            GridCell(scenario, self.summaries[scenario.name], arm, label)
            for scenario in self.study.scenarios
            for arm, label in enumerate(self.population.arms[1:], start=1)
        ]

    @cached_property
    def estimators(self) -> list[str]:
        return [each.name for each in self.study.estimators]

    @cached_property
    def labels(self) -> dict[str, str]:
        """What readers see of each estimator. A repeated label is followed by the name."""
        names = dict.fromkeys([*self.estimators, self.study.reference])
        labels = {name: " ".join(self.study.labels.get(name, "").split()) or name for name in names}
        while repeated := [
            n for n in names if labels[n] != n and [*labels.values()].count(labels[n]) > 1
        ]:
            labels |= {name: f"{labels[name]} ({name})" for name in repeated}
        return {name: printable(text) for name, text in labels.items()}

    @cached_property
    def choices(self) -> dict[str, Choice]:
        """Of the estimators that are built in."""
        specs = self.study.estimators
        return {each.name: Choice.of(each.method) for each in specs if isinstance(each.method, str)}

    @cached_property
    def handlings(self) -> dict[str, str]:
        """How each estimator handles missing outcomes. Empty unless drop-out is simulated."""
        kind = self.population.kind
        return {each.name: handling_of(each, kind) for each in self.study.estimators if kind.visits}

    @property
    def dropout_allowance(self) -> float:
        """The share that enrolment must make up for. An n allows for simulated drop-out already."""
        return 0 if self.population.kind.visits else self.study.dropout or 0

    @property
    def notes(self) -> list[str]:
        """On the design, the data and the model."""
        notes = (str(note) for note in self.population.notes if not is_warning(note))
        return [*self.study.cautions, *notes]

    @cached_property
    def warnings(self) -> list[str]:
        notes = [*filter(is_warning, self.population.notes), *self.study.implausible]
        return [say("study.warning", note=note) for note in (*notes, *self._impossible_values())]

    def _impossible_values(self) -> Iterator[Message]:
        study, population = self.study, self.population
        if not (self.is_planning and isinstance(population, FittedPopulation)):
            return
        rows, generator = len(population.trial.arm), stream(study.seed, Stream.POPULATION)
        patient = np.arange(max(_PATIENTS, rows)) % rows
        draws, real = population.model.draw(generator, patient), population.trial.observed
        for effect in self.values("effect") if population.kind.is_shifted else ():
            aimed = Conditions.of(population, self.contrast, effect, study.sd)
            predictor = aimed.model.predictors[1][patient] + aimed.shifts[1]
            simulated = aimed.stretched(1, aimed.model.potential(draws, 1, predictor))
            yield from impossible_values(real, simulated, effect) if effect != self.null else ()

    @property
    def cautions(self) -> list[str]:
        """To stand under the tables that judge the estimators."""
        texts = (
            say("tables.caution", name=self.labels[n], choice=c) for n, c in self.choices.items()
        )
        return [*filter(None, texts)]

    def say(self, name: str, /, **values: Any) -> str:
        shared: dict[str, Any] = {
            "results": self,
            "study": self.study,
            "population": self.population,
        }
        shared |= {"kind": self.population.kind, "contrast": self.contrast, "safety": safety}
        shared |= {"label": label, "called": self.labels}
        shared["all_called"] = lambda names: joined(self.labels[each] for each in names)
        return say(name, **shared | values)

    def say_each(self, topic: str, *names: str, **values: Any) -> list[str]:
        """Those of a topic's templates that have something to say."""
        return [text for name in names if (text := self.say(f"{topic}.{name}", **values))]

    @property
    def has_df(self) -> bool:
        is_given = any(summary.has_df for summary in self.summaries.values())
        return is_given or any(choice.has_df for choice in self.choices.values())

    @property
    def is_fitted(self) -> bool:
        """Whether the simulated outcomes rest on those of a real trial."""
        return isinstance(self.population, FittedPopulation)

    @property
    def is_planning(self) -> bool:
        return bool(self.values("effect")) and "n" in self.varying

    @property
    def contrast(self) -> Contrast:
        return CONTRASTS[self.study.contrast].acting_by(self.study.effect_by)

    @property
    def null(self) -> float:
        """The effect that the test is to reject."""
        return margin.bound if (margin := self.study.margin) else self.contrast.null

    @property
    def nominal_error(self) -> float:
        return (1 - self.study.level) / (2 if self.study.margin else 1)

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

    @property
    def adjustment(self) -> str | None:
        """Of a plan's tests for several arms, if they are adjusted."""
        method = self.study.multiplicity
        return method if self.has_several_arms and self.is_planning and method != NONE else None

    @cached_property
    def grid(self) -> list[str]:
        """The variables that tidy files have a column for."""
        return [*self.study.grid, "arm"] if self.has_several_arms else self.study.grid

    @cached_property
    def varying(self) -> list[str]:
        return [variable for variable in self.grid if len(self.values(variable)) > 1]

    def values(self, variable: str) -> list[Any]:
        """Those that the study sets, in its order."""
        distinct = dict.fromkeys(cell.value(variable) for cell in self.cells)
        return [value for value in distinct if value is not None or variable in self.arguments]

    @cached_property
    def arguments(self) -> list[str]:
        """The grid's variables that belong to the user's population. None is a value of these."""
        return [name for name in self.study.grid if name in self.study.scenarios[0].args]

    def is_numeric(self, variable: str) -> bool:
        return all(type(value) in (int, float) for value in self.values(variable))

    def arguments_behind(self, fact: Callable[[GridCell], Any]) -> list[str]:
        """Those of the population's arguments that change a fact, such as the truth."""
        return [
            name
            for name in ["n", *self.arguments]  # A function is given n too.
            if any(len({*map(fact, cells)}) > 1 for _, cells in self.slices(name))
        ]

    def shown_values(self, variable: str) -> list[str]:
        return [*map(shown, self.values(variable))]

    def place(self, cell: GridCell) -> dict[str, Any]:
        return {variable: cell.value(variable) for variable in self.varying}

    def measure(self, cell: GridCell, estimator: str, name: str) -> Measure:
        return self.measures[cell.scenario.name, cell.arm, estimator, name]

    def best_bias(self, cell: GridCell, estimator: str) -> Measure:
        """The controlled one, unless it is withheld."""
        controlled = self.measure(cell, estimator, BIAS_CONTROLLED)
        return self.measure(cell, estimator, "bias") if math.isnan(controlled.value) else controlled

    @cached_property
    def has_controlled_bias(self) -> bool:
        pairs = self.measures.items()
        return any(key[-1] == BIAS_CONTROLLED and not math.isnan(m.value) for key, m in pairs)

    def bias_terms(self, estimator: str) -> list[str]:
        """The measures that only this estimator has: known terms of its bias."""
        names = (
            name for _, arm, each, name in self.measures if each == estimator and arm != FAMILY
        )
        return [name for name in dict.fromkeys(names) if name not in (*MEASURES, BIAS_CONTROLLED)]

    def term_counts(self, estimator: str) -> list[int]:
        return [*dict.fromkeys(cell.summary.terms_by_estimator[estimator] for cell in self.cells)]

    def failures(self, cell: GridCell, estimator: str) -> int:
        return int(self.measure(cell, estimator, "failures").value)

    def power(self, cell: GridCell, estimator: str) -> Measure:
        if (key := (cell.scenario.name, cell.arm, estimator)) in self.adjusted_power:
            return power_of(self.adjusted_power[key], 0, self.study.replicates)
        rate = self.measure(cell, estimator, "rejection_rate").value
        return power_of(rate, self.failures(cell, estimator), self.study.replicates)

    def key(self, cell: GridCell) -> dict[str, Any]:
        """The columns that name a cell in a tidy file."""
        named = {"scenario": cell.scenario.name}
        return named | keyed({name: cell.value(name) for name in self.grid}, named)

    def slices(self, *along: str) -> list[tuple[dict[str, Any], list[GridCell]]]:
        """Cells that differ only in these variables, with the values that they share."""
        others = [key for key in self.varying if key not in along]
        groups: dict[tuple[Any, ...], list[GridCell]] = {}
        for cell in self.cells:
            groups.setdefault(tuple(map(cell.value, others)), []).append(cell)
        return [(dict(zip(others, key, strict=True)), group) for key, group in groups.items()]


def keyed(key: Mapping[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """A tidy file's row. A population's argument that is named like a column gets a prefix."""
    row = {}
    for name, value in key.items():
        while name in columns or name in row:
            name = f"arg_{name}"
        row[name] = value
    return row | dict(columns)


def shown(value: Any) -> str:
    """As a study file writes it."""
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def label(values: Mapping[str, Any]) -> str:
    """Such as "n = 200, block6, arm B"."""
    forms = {"randomization": "{value}", "arm": "arm {value:.40}"}
    parts = (
        forms.get(k, "{key} = {value}").format(key=k, value=shown(v)) for k, v in values.items()
    )
    return printable(", ".join(parts))
