"""The record of one trial's analysis: every method's results, and what they rest on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from semitrial.analysis.dropout import (
    COMPLETE_CASES,
    Attendance,
    handling_of,
)
from semitrial.analysis.effects import Effect, Mean
from semitrial.analysis.request import Request
from semitrial.analysis.sensitivity import (
    Sensitivity,
)
from semitrial.analysis.strata import StratumSummary
from semitrial.base.arrays import Ints
from semitrial.errors import listing
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.kind import Description, OutcomeKind
from semitrial.trial.patients import NO_OUTCOME, Trial
from semitrial.words import say


@dataclass(frozen=True)
class Findings:
    trial: Trial
    request: Request
    terms: Sequence[str]
    terms_by_method: Mapping[str, Sequence[str]]  # of those that have their own
    effects: Sequence[Effect]
    tests: Mapping[tuple[str, str], Mapping[str, float]]  # those asked for, by method and arm
    raw_means: Sequence[Mean]
    means: Sequence[Mean]
    strata: Sequence[StratumSummary]
    notes: Sequence[str]
    warnings: Sequence[str]
    description: Description
    # By method: what its assumption about missing outcomes is conditional on, within an arm.
    predictors: Mapping[str, Sequence[str]]
    # The results of a method that was not asked for, but that few events call for.
    fallback: Sequence[Effect] = ()
    has_strata_warning: bool = False
    sensitivity: Sequence[Sensitivity] = ()

    @property
    def primary(self) -> str:
        return self.request.estimators[0].name

    @property
    def outcome(self) -> str:
        """The outcome's label in the files, or else its column's name.

        In a long file that is the same at every visit, so the target is added.
        """
        spec = self.request.options.trial
        label = self.trial.labels.get(spec.outcome, spec.outcome)
        return f"{label} at {self.trial.kind.visits[-1]}" if spec.visit else label

    @property
    def estimands(self) -> dict[str, str]:
        """Whether each method's is marginal or conditional. It is empty if all are marginal."""
        names = [k for k, choice in self.request.choices.items() if choice.method.is_conditional]
        methods = [e.name for e in self.request.estimators] if names else []
        return {name: "conditional" if name in names else "marginal" for name in methods}

    def handling(self, method: str) -> str:
        """Of missing outcomes. A method that few events call for is on the complete cases."""
        asked = (e for e in self.request.estimators if e.name == method)
        return next((handling_of(e, self.trial.kind) for e in asked), COMPLETE_CASES)

    def patients(self, method: str | None = None) -> Ints:
        """How many of each arm a method uses: by default, the primary analysis."""
        return Attendance.of(self.trial).used(self.handling(method or self.primary))

    @property
    def left_out(self) -> Mapping[str, int]:
        """Of the primary analysis, which may leave out patients whom the trial keeps."""
        lacking, left_out = len(self.trial.arm) - int(self.patients().sum()), self.trial.left_out
        if not lacking:
            return left_out
        return {**left_out, NO_OUTCOME: left_out.get(NO_OUTCOME, 0) + lacking}

    def dropout_values(self, method: str) -> dict[str, object]:
        """What words/missing.toml needs to describe a method."""
        return {
            "kind": self.trial.kind,
            "handling": self.handling(method),
            "choice": self.request.choices.get(method),
            "predictors": self.predictors[method],
            "across": self.request.options.across_visits,
        }

    def reworded(self, reword: Callable[[str], str]) -> "Findings":
        """Messages name a study's keys, which a command turns into its options."""

        def reworded(effect: Effect) -> Effect:
            return replace(effect, failure=effect.failure and reword(effect.failure))

        effects = [*map(reworded, self.effects)]
        sensitivity = [replace(row, effect=reworded(row.effect)) for row in self.sensitivity]
        notes, warnings = ([*map(reword, texts)] for texts in (self.notes, self.warnings))
        return replace(
            self, effects=effects, sensitivity=sensitivity, notes=notes, warnings=warnings
        )

    @property
    def descriptions(self) -> dict[str, str]:
        suffixes = {
            name: f"; terms: {listing(terms) or 'none'}"
            for name, terms in self.terms_by_method.items()
        }
        for name in self.predictors if self.trial.kind.visits else ():
            dropout = say("missing.description", **self.dropout_values(name))
            suffixes[name] = suffixes.get(name, "") + dropout
        return {
            e.name: describe(e, self.trial.kind) + suffixes.get(e.name, "")
            for e in self.request.estimators
        }


def describe(estimator: EstimatorSpec, kind: OutcomeKind) -> str:
    if not isinstance(method := estimator.method, str):
        return f"the function {method.function} in {method.file}"
    return kind.say("method_description", choice=Choice.of(method))
