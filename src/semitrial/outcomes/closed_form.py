"""The textbook sample size of one comparison. By default it is the t-test's."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from semitrial.base.arrays import Floats
from semitrial.outcomes.contrasts import Contrast
from semitrial.words import Message


@dataclass(frozen=True)
class Assumptions:
    """What a protocol assumes for one treated arm against the control."""

    contrast: Contrast
    effect: float  # to detect. For a ratio this is the ratio itself, and so is `null`
    null: float  # the effect that the test is to reject: no effect, or the margin
    shares: Floats  # of all arms
    arm: int
    level: float
    power: float
    control: float  # the control arm's mean or risk
    sd: float | None = None  # in place of the source trial's

    @property
    def has_margin(self) -> bool:
        return self.null != self.contrast.null

    @property
    def distance(self) -> float:
        """Between the effect and the null hypothesis, on the scale of the estimates."""
        return abs(self.contrast.on_scale(self.effect) - self.contrast.on_scale(self.null))


class ClosedForm(ABC):
    # A kind whose information comes from its events gives this and `required_events`.
    events_per_patient: float | None = None

    @property
    def required_events(self) -> int | None:
        """The events needed without adjustment."""
        return None

    def __init__(self, assumed: Assumptions):
        self.assumed = assumed

    @property
    @abstractmethod
    def variance(self) -> float:
        """n times the variance of the unadjusted estimate."""

    @property
    def textbook_variance(self) -> float:
        """The same as the usual formula has it, which may be an approximation."""
        return self.variance

    def standardised(self, variance: float) -> float:
        return self.assumed.distance / math.sqrt(variance) if variance > 0 else math.inf

    def size(self, variance_ratio: float = 1) -> int:
        """The patients needed, if adjustment leaves this share of the variance."""
        assumed, variance = self.assumed, variance_ratio * self.textbook_variance
        return t_size(
            self.standardised(variance), assumed.level, assumed.power, len(assumed.shares)
        )

    def facts(self) -> dict[str, Any]:
        """The values that the templates under `plan` in the kind's words.toml need."""
        return {}

    def warnings(self) -> list[Message]:
        return []


def t_power(n: float, standardised: float, level: float, df: float) -> float:
    """`standardised` is the distance from the null hypothesis, over one patient's SD."""
    from scipy.special import nctdtr, stdtrit

    below = nctdtr(df, standardised * math.sqrt(n), stdtrit(df, (1 + level) / 2))
    return 1.0 if math.isnan(below) else float(1 - below)  # SciPy gives NaN far in the tail


def t_size(standardised: float, level: float, power: float, arms: int) -> int:
    """The least n with that power, on n − arms degrees of freedom."""
    low, high = arms, arms + 1
    while t_power(high, standardised, level, high - arms) < power and high < 2**50:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        is_short = t_power(middle, standardised, level, middle - arms) < power
        low, high = (middle, high) if is_short else (low, middle)
    return high
