"""What every population offers, whether fitted to a trial or synthetic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.errors import InputError

Draws = Mapping[str, Array]  # what is stored of B replicates: (B, n) arrays by name
Streams = Callable[[], list[np.random.Generator]]  # a fresh generator for each replicate


class Covariates(NamedTuple):
    """The terms that estimators adjust for: groups of a trial's terms, cut or padded to `p`."""

    groups: Sequence[str] = ()
    p: int | None = None


class Sample(NamedTuple):
    """B replicates of n patients."""

    means: tuple[Floats, Floats]  # (B, n) control and treated means; logits if binary
    covariates: Floats  # (rows, p)
    rows: Ints  # (B, n)


@dataclass(frozen=True)
class Population(ABC):
    """`columns` and `facts` are all that a population is: arrays of one length, and JSON data."""

    columns: Mapping[str, Array]
    facts: Mapping[str, Any]

    @property
    def strata(self) -> Stratification:
        return Stratification(self.facts["strata"], np.array(self.facts["strata_levels"]))

    @property
    def binary(self) -> bool:
        return bool(self.facts["binary"])

    @abstractmethod
    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        """One replicate's stored draws."""

    @abstractmethod
    def stratum(self, draws: Draws) -> Ints:
        """Each drawn patient's stratum."""

    @abstractmethod
    def sample(self, draws: Draws, wanted: Covariates, own: Streams, padding: Streams) -> Sample:
        """The drawn patients. What is not stored comes again from the two sets of streams."""

    def shares_rows(self, wanted: Covariates) -> bool:
        """Whether a sample's covariates are rows of one small table, and so take no memory."""
        return False

    @abstractmethod
    def names(self, wanted: Covariates) -> list[str]:
        """The covariates' names."""

    @abstractmethod
    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        """The covariates' exact mean (K, p) and covariance (K, p, p) in each stratum."""

    def outcome(self, draws: Draws, arm: int, mean: Floats) -> Floats:
        """Potential outcomes in one arm, from their means (or logits) and the stored noise."""
        if self.binary:
            return (draws[f"uniform{arm}"] < expit(mean)).astype(float)
        noise: Floats = self.facts["noise_sd"][arm] * draws[f"normal{arm}"].astype(float)
        return mean + noise

    def draw_noise(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        if self.binary:
            return {f"uniform{arm}": generator.random(n, np.float32) for arm in (0, 1)}
        return {f"normal{arm}": generator.standard_normal(n, np.float32) for arm in (0, 1)}

    def shift_for(self, effect: float | None) -> float:
        """What to add to the treated means (or logits) to make the true effect `effect`."""
        if effect is None:
            return 0.0
        if not self.binary:
            return float(effect - self.facts["true_effect"])
        logits = self.columns["mean1"]
        control_risk = expit(logits).mean() - self.facts["true_effect"]
        target = control_risk + effect
        if not 0 < target < 1:
            raise InputError(
                f"effect {effect:g} is impossible: the control arm's risk is {control_risk:.4f}, "
                f"so the risk difference lies in ({-control_risk:.4f}, {1 - control_risk:.4f})."
            )
        # Bisection, since importing SciPy's solver would cost each job more than this does.
        logit = np.log(target / (1 - target))
        low, high = logit - logits.max(), logit - logits.min()
        while low < (middle := (low + high) / 2) < high and high - low > 1e-13:
            low, high = (middle, high) if expit(logits + middle).mean() < target else (low, middle)
        return float(middle)


def expit(logit: Floats) -> Floats:
    return np.asarray((1 + np.tanh(logit / 2)) / 2)
