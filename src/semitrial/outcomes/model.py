"""The two parts of an outcome model: how it is fitted to a trial, and how outcomes are drawn.

A predictor is the quantity that a model adds up: a mean, a logit or a log hazard.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from semitrial.base import splines
from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.errors import InputError
from semitrial.words import Message

BASIS_FUNCTIONS = 6  # of each spline
EVENTS_PER_COEFFICIENT = 5  # with fewer, curves and interactions are not tried
# Predictors are rounded to a fine grid, so that sums over patients are exact with few terms.
_STEPS = 32

Draws = Mapping[str, Array]  # the stored random draws of B replicates: (B, n) arrays by name


class Outcomes(NamedTuple):
    """One real trial's outcomes, by arm."""

    values: Array
    arm: Ints
    arms: Sequence[str]  # the labels, the control first

    def of(self, arm: int) -> Array:
        return np.asarray(self.values[self.arm == arm])


@dataclass(frozen=True)
class Features:
    names: list[str]
    values: Floats  # (patients, features)
    is_spline: Bools  # (features,); the others enter linearly
    is_stratum: Bools

    @property
    def coefficients(self) -> int:
        return 1 + int(np.where(self.is_spline, BASIS_FUNCTIONS, 1).sum())

    def among(self, kept: Bools) -> "Features":
        names = list(compress(self.names, kept))
        return Features(names, self.values[:, kept], self.is_spline[kept], self.is_stratum[kept])

    def with_linear(self, names: list[str], values: Floats) -> "Features":
        flags = (np.pad(each, (0, len(names))) for each in (self.is_spline, self.is_stratum))
        return Features(self.names + names, np.hstack([self.values, values]), *flags)

    def expanded(self, values: Floats) -> Floats:
        """The linear features, and then each spline's basis, less what repeats a linear feature."""
        linear, curved = values[:, ~self.is_spline], values[:, self.is_spline].T
        fitted = self.values[:, ~self.is_spline].T
        bases = (column for x in curved for column in (x, *splines.curves(x)))
        added = (column for column in bases if not any(np.array_equal(column, x) for x in fitted))
        return np.column_stack([linear, *added])


class ModelFit(NamedTuple):
    predict: Callable[[Floats], Floats]  # the predictors at any values of the features
    deviance: float
    edf: float  # effective degrees of freedom
    dispersion: float = 1.0  # what a coefficient of pure noise takes off the deviance
    smoothing: float | None = None


class StoredModel(NamedTuple):
    """A fitted model as it is stored. Its columns `mean0`, `mean1`, … hold the predictors."""

    columns: Mapping[str, Array]
    noise: str
    noise_sd: list[float]  # for each arm

    @classmethod
    def of(cls, predictors: Floats, noise: str, noise_sd: float = 0.0) -> Self:
        """For a model that keeps no residuals."""
        columns = {f"mean{arm}": predictor for arm, predictor in enumerate(predictors)}
        columns["residual"] = np.zeros(predictors.shape[1])
        return cls(columns, noise, [noise_sd] * len(predictors))

    @property
    def predictors(self) -> list[Floats]:
        return [self.columns[f"mean{arm}"] for arm in range(len(self.noise_sd))]


class Calibration(ABC):
    """What the calibrator needs of a kind. Predictors have the shape (K arms, patients)."""

    largest_factor = 1.0  # by which a block's contribution to the predictors may be multiplied
    tolerance = 2e-12  # of that factor
    most_cells: int  # patients times coefficients, in the model with interactions

    @abstractmethod
    def check(self, linear: Features) -> list[Message]:
        """Refuse a trial that cannot support even the linear model, or return notes on it."""

    @abstractmethod
    def size(self, features: Features, added: int) -> int | None:
        """The coefficients with `added` columns more. None if the data are too few for them."""

    @abstractmethod
    def fit(self, design: Features, smoothing: float | None) -> ModelFit | None:
        """None if it does not converge. Without a `smoothing`, it chooses one."""

    @abstractmethod
    def predictors(self, by_arm: Floats, signal: Floats, linear: Floats) -> Floats:
        """From the fit of the arm alone, the signal to add, and the whole linear model's fit."""

    @abstractmethod
    def signal_and_noise(self, predictors: Floats) -> tuple[Floats, Floats]:
        """Each patient's expected pseudo-outcome in each arm, and the arms' variances about it."""

    @abstractmethod
    def stored(self, predictors: Floats, noise: str) -> StoredModel: ...


def check_support(coefficients: int, too_many: int, evidence: str) -> None:
    """`evidence` is what the fit would rest on, such as "31 events"."""
    if coefficients >= too_many:
        raise InputError(
            f"The trial's {evidence} cannot support an outcome model of {coefficients} "
            "coefficients. Use fewer covariates or strata, or `outcome_model.kind: observed`."
        )


class SemiparametricCalibration(Calibration):
    """For a model in which each arm keeps its real distribution, and covariates tilt it."""

    # Ties, a prior, and effects that are not proportional shrink the slopes below their worth.
    largest_factor, tolerance = 1.5, 1e-3
    widest: int  # the largest predictor, either side of 0

    def __init__(self, outcomes: Outcomes, events: int, called: str):
        """`events` counts what the slopes rest on, and `called` says what those are."""
        self._events, self._called, self._treated = events, called, len(outcomes.arms) - 1

    def check(self, linear: Features) -> list[Message]:
        too_many = max(self._events, self._treated + 1)
        check_support(len(linear.names), too_many, f"{self._events} {self._called}")
        return []

    def size(self, features: Features, added: int) -> int | None:
        size = features.expanded(features.values).shape[1] + max(added, self._treated)
        is_affordable = added or size * len(features.values) <= self.most_cells
        return size if EVENTS_PER_COEFFICIENT * size < self._events and is_affordable else None

    def predictors(self, by_arm: Floats, signal: Floats, linear: Floats) -> Floats:
        """The arm's own effect is left out, since its real distribution holds it."""
        centred = signal - np.median(signal, axis=-1, keepdims=True)
        return np.asarray(np.clip(np.rint(_STEPS * centred) / _STEPS, -self.widest, self.widest))

    def stored(self, predictors: Floats, noise: str) -> StoredModel:
        return StoredModel.of(predictors, noise)


class Aim(NamedTuple):
    """What a scenario makes of the target outcome. Each list has an entry for each arm."""

    means: Sequence[float]
    shifts: Sequence[float]  # of the predictors
    stretches: Sequence[float]  # of the outcomes about their mean
    sets_effect: bool
    dropout: float | None  # the share who lack the outcome; None for the source trial's
    shares: Floats | None  # of the arms; None for the source trial's


class OutcomeModel(ABC):
    """The distribution of each source patient's outcome under each arm."""

    predictors: Sequence[Floats]
    means: Sequence[float]  # each arm's true mean, after `reduce`

    @property
    def sds(self) -> Sequence[float]:
        """Of each arm's outcomes, where a study may assume others."""
        return ()

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        """The noise of one replicate, for these rows of the source."""
        return {}

    @abstractmethod
    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Array:
        """The outcomes that the drawn patients would have in this arm, if nothing were hidden."""

    def observe(self, draws: Draws, potential: Sequence[Array], arm: Ints) -> Array:
        """What a real trial would see: the assigned arm's outcome, less what censoring hides."""
        observed = potential[0]
        for code, outcome in enumerate(potential[1:], start=1):
            observed = np.where(arm == code, outcome, observed)
        return observed

    def under(self, effect: float | None, shares: Floats | None) -> Self:
        """For a kind that cannot `shift`. The effect is on the scale of the estimates."""
        return self

    def aimed(self, aim: Aim) -> Self:
        """For a kind that observes more than the target outcome, which has to follow it."""
        return self

    @property
    def retention(self) -> Floats:
        """(K, J): each arm's share of patients who stay until each visit."""
        return np.ones((len(self.means), 1))

    def shift(self, arm: int, target: float) -> float:
        """What to add to the arm's predictors to make its true mean the target."""
        return 0.0

    def expected(self, predictor: Floats) -> Floats | None:
        """Each patient's expected outcome. None if it depends on the rest of their trial."""
        return None

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        """As in `Calibration`, once each arm's predictors are shifted."""
        return np.array(self.predictors), np.zeros(len(shifts))


class RealOutcomes(OutcomeModel):
    """For `observed`: each patient keeps their real record, so every arm has this one mean."""

    def __init__(self, outcome: Array, predictors: Sequence[Floats], mean: float = 0.0):
        self._outcome, self.predictors, self.means = outcome, predictors, [mean] * len(predictors)

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Array:
        return np.take(self._outcome, draws["patient"])
