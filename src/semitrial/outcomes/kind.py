"""What every kind of outcome knows. A predictor is what its model adds up: a mean, or a logit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.outcomes.survival.endpoint import Endpoint


class Gam(NamedTuple):
    """How pyGAM is to fit it."""

    model: str  # the class
    score: str  # the statistic that chooses the smoothing
    linear: Mapping[str, Any]  # the options of a linear term
    tolerance: float
    from_zero: bool  # whether the coefficients start at 0


class OutcomeKind(ABC):
    name: str
    contrasts: Mapping[str, str]  # those that it has, in words
    mean_range: tuple[float, float]
    endpoint: Endpoint | None = None  # what makes a number of an outcome that is not one

    # Reading

    def stored(self, outcome: Array) -> dict[str, Array]:
        """As columns of numbers."""
        return {"outcome": outcome}

    @abstractmethod
    def holds(self, values: Floats) -> bool:
        """Whether these are outcomes of this kind."""

    @abstractmethod
    def cautions(self, y: Floats, arm: Ints, arms: Sequence[str]) -> list[str]:
        """Why an interval from these outcomes is not to be trusted."""

    # Modelling

    gam: Gam
    support_words: str  # what follows "patients" for those that `support` counts

    @abstractmethod
    def support(self, y: Floats, arm: Ints) -> int:
        """How many patients the weakest arm's model rests on."""

    @abstractmethod
    def check_model(self, x: Floats, y: Floats, names: Sequence[str]) -> str:
        """Refuse linear terms that no model can be fitted on. Else a caution, or nothing."""

    @abstractmethod
    def standardisation(self, y: Floats) -> tuple[float, float]:
        """The centre and unit that the model is fitted in."""

    @abstractmethod
    def constant_predictor(self, y: Floats) -> float | None:
        """The fit without terms, if there is one."""

    @abstractmethod
    def bounded(self, predictor: Floats, observed: Floats) -> Floats:
        """Predictors kept to what the outcome can be, since splines extrapolate."""

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats:
        """Each patient's expected outcome."""

    @abstractmethod
    def unexplained_variance(self, predictor: Floats, noise_sd: float) -> float: ...

    @abstractmethod
    def deviance(self, y: Floats, predictor: Floats) -> float: ...

    @abstractmethod
    def scale(self, deviance: float, df: float) -> float:
        """What a coefficient of pure noise takes off the deviance."""

    @abstractmethod
    def without_effect(self, y: Floats, arm: Ints) -> Floats:
        """Predictors whose means are the real outcomes, with any effect that can be taken out."""

    # Planning

    assumed: str  # the study key that replaces what the source trial shows
    is_shifted: bool  # whether an effect can be added to a real patient's outcome

    @abstractmethod
    def variance_at(self, mean: float, sd: float) -> float:
        """Of an arm with this mean, whose outcomes had this SD."""

    # Drawing

    noise_column: str  # the stored draws are named by this and the arm

    @abstractmethod
    def noise_for(self, setting: str) -> str:
        """The noise that a study's `outcome_model.noise` means here."""

    @abstractmethod
    def draw_noise(self, generator: np.random.Generator, n: int) -> Array: ...

    @abstractmethod
    def outcome(self, predictor: Floats, noise: Array, noise_sd: float) -> Floats: ...

    @abstractmethod
    def shift(self, predictor: Floats, mean: float, target: float) -> float:
        """What to add to an arm's predictors to take its mean to the target."""

    # Describing

    mean_words: str
    predictor_words: str
    model_words: str
    quantiles: Sequence[float]  # those worth showing
    figure: Literal["histograms", "calibration"]  # that compares simulated and real outcomes

    @abstractmethod
    def quantity(self, column: str, event: str | None) -> str:
        """What an arm's mean is of."""

    @abstractmethod
    def assumption(self, means: Sequence[float], sds: Sequence[float], arms: Sequence[str]) -> str:
        """What a textbook sample size would be told of these arms."""
