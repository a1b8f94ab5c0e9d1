"""What every kind of outcome provides. Other code calls these, and does not branch on the kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.errors import InputError, KeyedError, listing
from semitrial.outcomes.closed_form import Assumptions, ClosedForm
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.model import Calibration, OutcomeModel, Outcomes, StoredModel
from semitrial.words import Message, Note, message, say, say_if_any

if TYPE_CHECKING:
    from semitrial.spec.trial import TrialSpec
    from semitrial.values.factors import Factor


BY_NAME = "outcome_kind"  # the option that declares a kind by its name
_GROUP_PATIENTS = 2**14


@dataclass(frozen=True)
class Endpoint:
    """What is compared between the arms, and over how long."""

    contrast: str
    horizon: float | None = None
    follow_up: float | None = None  # the time at which everyone is censored
    better: str | None = None  # the end that wins, for a contrast that picks a winner
    order: Sequence[str] = ()  # the labels of the outcomes 1, 2, …


class Reduced(NamedTuple):
    """B trials with one number for each patient, which is what an estimator takes."""

    values: Floats  # (B, n): finite, but meaningless in a trial that fails
    failure: Array  # (B,): the reason, or ""


def reduce_in_groups(
    reduce: Callable[[Array, Ints], Reduced], outcome: Array, arm: Ints
) -> Reduced:
    """A few trials at a time, so that their sorted outcomes and running sums stay in the cache."""
    step = max(_GROUP_PATIENTS // arm.shape[1], 1)
    groups = (slice(start, start + step) for start in range(0, len(arm), step))
    parts = [reduce(outcome[rows], arm[rows]) for rows in groups]
    return Reduced(*map(np.concatenate, zip(*parts, strict=True)))


class Description(NamedTuple):
    """What one trial shows before any adjustment, beyond its arms' means."""

    arms: Sequence[Mapping[str, Any]]  # further columns for each arm
    tests: Mapping[str, list[dict[str, Any]]] = MappingProxyType({})  # rows, by the test's name


class Columns(Protocol):
    """A trial file's columns, as far as a kind needs them to read its outcome."""

    spec: "TrialSpec"
    kept: Bools  # the rows that have not been left out
    notes: list[Note]

    def plain_outcome(self) -> Floats: ...

    def numbers(self, name: str) -> Floats: ...

    def factor(self, name: str) -> "Factor": ...

    def note_missing_labels(self, factor: "Factor") -> None: ...

    def fault(self, name: str, row: int, problem: str) -> InputError: ...


class OutcomeKind(ABC):
    """The defaults are those of an outcome that is already one number for each patient."""

    name: str
    folder: str  # under outcomes/. It holds words.toml and presentation.py too
    contrasts: Sequence[Contrast]  # the default first
    mean_range = (-np.inf, np.inf)  # of an arm's mean, after `reduce`

    # Reading

    declared_by: str | None = None  # the option of the trial that selects this kind
    # The options of the trial that only this kind takes. The first group name further columns.
    column_options: Sequence[str] = ()
    other_options: Sequence[str] = ()
    takes_event = True  # whether `event` has a meaning for it
    endpoint: Endpoint | None = None  # kept only by a kind whose pseudo-outcomes depend on it

    # The visits' names, the target last, if patients who lack an outcome stay in the analysis.
    visits: Sequence[str] = ()

    def read(self, columns: Columns) -> tuple[Array, Bools]:
        """Each row's outcome, and whether it is missing. Several fields make a record array."""
        values = columns.plain_outcome()
        return values, np.isnan(values)

    def is_suggested_by(self, values: Floats) -> bool:
        """Whether numbers of no declared kind look like this one. Its `suggestion` is then said."""
        return False

    def responses(self, outcome: Array) -> list[Array]:
        """The parts of the outcome that no baseline covariate can be a copy of."""
        return [*self.stored(outcome).values()]

    def with_endpoint(self, endpoint: Endpoint) -> "OutcomeKind":
        return self

    def refuse_settings(self, endpoint: Endpoint) -> None:  # noqa: B027
        """Called when the outcome is of another kind, to refuse what only this kind takes."""

    def restricted(self, outcomes: Outcomes) -> tuple[Array, list[Message]]:
        """A trial's outcomes as the endpoint sees them, with notes. It may refuse the trial."""
        return outcomes.values, []

    def stored(self, outcome: Array) -> dict[str, Array]:
        """The outcome as columns of numbers."""
        return {"outcome": outcome}

    def restored(self, columns: Mapping[str, Array]) -> Array:
        return columns["outcome"]

    @property
    def settings(self) -> dict[str, Any]:
        """What a file of estimates must say of its endpoint, by column."""
        return {}

    @property
    def replay_options(self) -> dict[str, object]:
        """The options with which `analyze` reads the stored columns."""
        return {"outcome": "outcome"}

    # Analysing

    is_reduced = False  # whether `reduce` computes pseudo-outcomes from whole arms
    is_pairwise = False  # whether those depend on which two arms are compared
    methods: Sequence[str] = ()  # its own defaults for an analysis and a starter study, if any

    def reduce(self, outcome: Array, arm: Ints, arm_count: int) -> Reduced:
        """From the observed data of B trials. A pairwise kind is given two arms at a time."""
        return Reduced(outcome, np.full(len(outcome), "", dtype=object))

    def pseudo_outcomes(self, outcome: Array, arm: Ints) -> Floats:
        """`reduce` for one trial of any number of arms."""
        return outcome

    def check_contrast(self, contrast: Contrast) -> None:
        if contrast not in self.contrasts:
            names = listing(each.name for each in self.contrasts)
            raise InputError(
                f"{self.called.capitalize()} has no {contrast.name}. It takes {names}."
            )

    def fallback(self, outcomes: Outcomes) -> str | None:
        """A method to show beside the others, where these outcomes are too few for them."""
        return None

    def cautions(self, outcomes: Outcomes) -> list[Message]:
        """The reasons not to trust an interval from these outcomes."""
        return []

    def describe(self, outcomes: Outcomes, stratum: Ints, level: float) -> Description:
        return Description([{}] * len(outcomes.arms))

    # Simulating

    populations: Sequence[str]  # the values of `outcome_model.kind` that it takes, default first
    assumed: str | None  # the study key that replaces the source trial's variance, if one does
    is_shifted = False  # whether an effect is a constant added to each patient's outcome

    @abstractmethod
    def noise_for(self, setting: str) -> str:
        """The name of the noise that a study's `outcome_model.noise` selects for this kind."""

    @abstractmethod
    def calibration(self, outcomes: Outcomes) -> Calibration: ...

    @abstractmethod
    def without_effect(self, outcomes: Outcomes) -> Floats:
        """Each patient's predictor in the population `observed`, whose noise is "none"."""

    @abstractmethod
    def model(self, outcomes: Outcomes, stored: StoredModel) -> OutcomeModel: ...

    def treated_mean(self, contrast: Contrast, control: float, effect: float) -> float:
        """The mean that gives a treated arm this effect."""
        contrast.check_means(np.array([control]), ["control"])
        if effect == contrast.null:
            return control
        mean = float(contrast.inverse(contrast.link(np.array(control)) + contrast.on_scale(effect)))
        low, high = self.mean_range
        if not low < mean < high:
            raise KeyedError(
                "effect",
                f"effect {effect:g} is impossible: the control arm's {self.say('mean')} is "
                f"{control:.4f}, so this {self.say_contrast(contrast)} would put a treated arm's "
                f"at {mean:.4g}, outside {low:g} to {high:g}.",
            )
        return mean

    # Planning

    @abstractmethod
    def check_effects(
        self,
        outcomes: Outcomes,
        contrast: Contrast,
        effects: Sequence[float],
        null: float,
        shares: Floats,
        control: float | None,
    ) -> None:
        """Raise a `KeyedError` for an effect that no population of this trial could have."""

    @abstractmethod
    def closed_form(self, outcomes: Outcomes, assumed: Assumptions) -> ClosedForm: ...

    def relative_variances(self, means: Floats) -> Floats:
        """Of arms with these means, up to a common factor. A blinded re-estimation needs them."""
        return np.ones(means.shape)

    # Words

    @property
    def called(self) -> str:
        """Such as "a binary outcome"."""
        return f"{'an' if self.name[0] in 'aeiou' else 'a'} {self.name} {self.say('noun')}"

    def message(self, name: str, /, **values: Any) -> Message:
        return message(f"{self.folder}.{name}", **values)

    def say(self, name: str, /, **values: Any) -> str:
        """From its own words.toml, or else the default in words/outcomes.toml."""
        values |= {"kind": self, "endpoint": self.endpoint}
        return say_if_any(f"{self.folder}.{name}", **values) or say(f"outcomes.{name}", **values)

    def say_contrast(self, contrast: Contrast) -> str:
        return self.say(f"contrasts.{contrast.name}")
