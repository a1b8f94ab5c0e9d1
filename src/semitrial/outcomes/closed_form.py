"""The textbook sample size of one comparison. By default it is the t-test's."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from semitrial.base.arrays import Floats, Ints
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


class ControlLevel(NamedTuple):
    """The control arm's mean, odds or hazard: a ratio of two sums over the source patients."""

    over: Floats
    under: Floats
    variance_at: Callable[[float], float]  # the estimate's, were that ratio multiplied by a factor
    has_events: bool  # which `over` counts


def level_of_mean(
    y: Floats, arm: Ints, most: float, form: "ClosedForm", at: Callable[[Assumptions], "ClosedForm"]
) -> ControlLevel | None:
    """`y` is NaN where it is missing. A mean that can be at `most` 1 is a risk."""
    assumed, is_risk = form.assumed, math.isfinite(most)
    contrast, is_counted = assumed.contrast, (arm == 0) & ~np.isnan(y)
    over = np.where(is_counted, y, 0)
    under = is_counted * (most - over if is_risk else 1.0)
    if not ((is_risk or contrast.is_ratio) and over.sum() and under.sum()):
        return None

    def variance_at(factor: float) -> float:
        control = assumed.control * factor
        if is_risk:
            control /= 1 + (control - assumed.control) / most
            # Where the effect would take the treated risk out of its range, it is held at the edge.
            effect = contrast.on_scale(assumed.effect)
            edges = contrast.inverse(contrast.link(most * np.array([1e-6, 1 - 1e-6])) - effect)
            control = float(np.clip(control, *edges))
        return at(replace(assumed, control=control)).variance

    return ControlLevel(over, under, variance_at, is_risk)


class ClosedForm(ABC):
    takes_source_sd = False  # If not, only the share that adjustment leaves is the source trial's.
    # A kind whose information comes from its events gives this and `required_events`.
    events_per_patient: float | None = None
    inflation = 1.0  # the patients to randomize, for each that is needed if nobody drops out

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

    def control_level(self) -> ControlLevel | None:
        """None if the variance does not depend on it."""
        return None

    def inflated(self, by_arm: Floats) -> "ClosedForm":
        """With each arm's variance multiplied by its factor, for a kind that models drop-out."""
        return self

    def standardised(self, variance: float) -> float:
        return self.assumed.distance / math.sqrt(variance) if variance > 0 else math.inf

    def size(self, variance_ratio: float = 1) -> int:
        """The patients needed, if adjustment leaves this share of the variance."""
        return self.size_for(variance_ratio * self.textbook_variance)

    def size_for(self, variance: float) -> int:
        """The t-test's n, where this is n times the estimate's variance."""
        level, power, arms = self.assumed.level, self.assumed.power, len(self.assumed.shares)
        return t_size(self.standardised(variance), level, power, arms, self.inflation)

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


def t_size(standardised: float, level: float, power: float, arms: int, inflation: float = 1) -> int:
    """The least n with that power, on n/inflation − arms degrees of freedom."""

    def is_short(n: int) -> bool:
        return t_power(n, standardised, level, max(n / inflation - arms, 1)) < power

    low, high = arms, arms + 1
    while is_short(high) and high < 2**50:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_short(middle) else (low, middle)
    return high
