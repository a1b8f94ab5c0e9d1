"""What every population offers, whether fitted to a trial or synthetic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.base.streams import Stream, patient_streams
from semitrial.estimators.spec import Covariates
from semitrial.outcomes.kind import OutcomeKind
from semitrial.simulation.settings import ResampleSettings
from semitrial.words import Note

Draws = Mapping[str, Array]  # what is stored of B replicates: (B, n) arrays by name
Streams = Callable[[], list[np.random.Generator]]  # a fresh generator for each replicate


class Terms(NamedTuple):
    table: Floats  # (rows, p)
    rows: Ints  # (B, n): each patient's row


class Sample(NamedTuple):
    """B replicates of n patients."""

    predictors: Sequence[Floats]  # (B, n) for each arm
    terms: Sequence[Terms]  # for each set that was wanted


class Population(ABC):
    """`columns` and `facts` are all that a population is: arrays of one length, and a record."""

    columns: Mapping[str, Array]
    facts: object
    kind: OutcomeKind
    arms: Sequence[str]  # the control first
    strata: Stratification
    means: Sequence[float]  # each arm's true mean outcome
    noise_sd: Sequence[float]
    notes: Sequence[Note] = ()

    @classmethod
    @abstractmethod
    def restore(cls, columns: Mapping[str, Array], facts: Mapping[str, Any]) -> "Population": ...

    @abstractmethod
    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        """One replicate's stored draws."""

    def resample(self, settings: ResampleSettings, replicates: range) -> dict[str, Array]:
        """The stored draws of these replicates, each from its own stream."""
        generators = patient_streams(settings.seed, Stream.RESAMPLE, replicates, settings.resample)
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

    def shares_rows(self, wanted: Covariates) -> bool:
        """Whether a sample's terms are rows of one small table, and so take no memory."""
        return False

    @abstractmethod
    def names(self, wanted: Covariates) -> list[str]:
        """The terms' names."""

    @abstractmethod
    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        """The terms' exact mean (S, p) and covariance (S, p, p) in each stratum."""

    def under(self, effect: float | None, shares: Floats | None) -> Self:
        """Itself, unless an effect, or the arms' shares, take more than a shift of predictors."""
        return self

    @property
    def integrals(self) -> Sequence[Sequence[float]]:
        """Independent estimates of `means`, where those are not exact."""
        return ()

    @property
    def sds(self) -> Sequence[float]:
        """Of each arm's outcomes, where a study may assume others."""
        return ()

    @abstractmethod
    def stratum_means(self, arm: int, shift: float) -> Floats | None:
        """The arm's true mean in each stratum, if that is known exactly."""

    def outcome(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        """Potential outcomes in one arm, from their predictors and the stored noise."""
        noise = draws[f"{self.kind.noise_column}{arm}"]
        return self.kind.outcome(predictor, noise, self.noise_sd[arm])

    def draw_noise(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        names = (f"{self.kind.noise_column}{arm}" for arm in range(len(self.arms)))
        return {name: self.kind.draw_noise(generator, n) for name in names}

    def shift(self, arm: int, target: float) -> float:
        """What to add to the arm's predictors to make its true mean the target."""
        predictors = self.columns.get(f"mean{arm}", np.empty(0))
        return self.kind.shift(predictors, self.means[arm], target)
