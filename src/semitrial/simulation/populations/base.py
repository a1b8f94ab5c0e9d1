"""What every population offers, whether fitted to a trial or synthetic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.base.streams import Stream, patient_streams
from semitrial.estimators.spec import Covariates, VisitModels
from semitrial.estimators.trials import Terms, Trials
from semitrial.outcomes.kind import OutcomeKind
from semitrial.outcomes.model import Draws, OutcomeModel
from semitrial.simulation.settings import ResampleSettings
from semitrial.words import Note

Streams = Callable[[], list[np.random.Generator]]  # a fresh generator for each replicate


class Sample(NamedTuple):
    """B replicates of n patients."""

    predictors: Sequence[Floats]  # (B, n) for each arm
    terms: Sequence[Terms]  # for each set that was wanted


class Population(ABC):
    """It is stored as `columns`, which are arrays of one length, and the record `facts`."""

    columns: Mapping[str, Array]
    facts: object
    kind: OutcomeKind
    arms: Sequence[str]  # the control first
    strata: Stratification
    model: OutcomeModel
    notes: Sequence[Note] = ()
    stated_truths: Sequence[float] = ()  # each treated arm's effect, where the user gives it
    stream = Stream.RESAMPLE  # of the stored draws

    @abstractmethod
    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        """One replicate's stored draws."""

    def resample(self, settings: ResampleSettings, replicates: range) -> dict[str, Array]:
        """The stored draws of these replicates, each from its own stream."""
        generators = patient_streams(settings.seed, self.stream, replicates, settings.resample)
        drawn = [self.draw(generator, settings.n) for generator in generators]
        return {name: np.array([draws[name] for draws in drawn]) for name in drawn[0]}

    @abstractmethod
    def stratum(self, draws: Draws) -> Ints:
        """Each drawn patient's stratum."""

    @abstractmethod
    def sample(
        self, draws: Draws, wanted: Sequence[Covariates], own: Streams, padding: Streams
    ) -> Sample:
        """The drawn patients. What is not stored comes again from the two sets of streams."""

    def with_visit_models(
        self, trials: Trials, draws: Draws, models: VisitModels, wanted: Covariates
    ) -> Trials:
        """Only a real trial has visits."""
        return trials

    def shares_rows(self, wanted: Covariates) -> bool:
        """Whether a sample's terms are rows of one small table, and so take no memory."""
        return False

    @abstractmethod
    def names(self, wanted: Covariates) -> list[str]:
        """The terms' names."""

    @abstractmethod
    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        """The terms' exact mean (S, p) and covariance (S, p, p) in each stratum."""

    @property
    def integrals(self) -> Sequence[Sequence[float]]:
        """Independent estimates of the arms' true means, where those are not exact."""
        return ()

    @abstractmethod
    def stratum_means(self, arm: int, shift: float) -> Floats | None:
        """The arm's true mean in each stratum, if that is known exactly."""
