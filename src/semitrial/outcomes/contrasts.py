"""Each treated arm against the control: g(θ_a) − g(θ_0), with the delta method's error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, count_by_row
from semitrial.errors import KeyedError
from semitrial.estimators.failures import NOT_POSITIVE
from semitrial.estimators.trials import ROUNDING, ArmMeans, Trials
from semitrial.words import say

SCALE, SHIFT = "scale", "shift"
# Adjustment can move such an arm's mean a little off 0, and the ratio would rest on that alone.
AT_BOUNDARY = "every patient of an arm has the same outcome, so there is no ratio"
NO_RATIO = "an arm's mean is not above 0, so there is no ratio"


@dataclass(frozen=True)
class Effects:
    """One estimator on B trials of T treated arms, on the contrast's scale. NaN if it fails."""

    estimate: Floats  # (B, T)
    se: Floats  # (B, T)
    df: Floats  # (B, T)
    failure: Array  # (B, T): the reason, or ""
    biases: dict[str, Floats] = field(default_factory=dict)  # known terms of it, (B, T) each

    def failing(self, reasons: Array) -> "Effects":
        """Fail each trial for which `reasons`, of shape (B,), is not empty."""
        if not (is_failed := (reasons != "")[:, None]).any():
            return self
        usable = np.where(is_failed, np.nan, 1.0)
        return Effects(
            usable * self.estimate,
            usable * self.se,
            usable * self.df,
            np.where(is_failed, reasons[:, None], self.failure),
            {name: usable * values for name, values in self.biases.items()},
        )


@dataclass(frozen=True)
class Contrast:
    name: str
    topic: str  # the kind of outcome whose words.toml describes it
    link: Callable[[Floats], Floats] = np.asarray  # g
    slope: Callable[[Floats], Floats] = np.ones_like  # g′
    inverse: Callable[[Floats], Floats] = np.asarray
    domain: tuple[float, float] = (-math.inf, math.inf)
    undefined: str = ""  # the failure outside the domain
    is_ratio: bool = False  # the estimates are then logarithms
    scales: bool = field(default=False, compare=False)  # a simulated effect multiplies the outcome
    picks_winner: bool = False  # `better` then says which end wins, and a higher effect is better

    def acting_by(self, effect_by: str | None) -> "Contrast":
        return replace(self, scales=True) if effect_by == SCALE else self

    def say(self, part: str) -> str:
        return say(f"{self.topic}.{self.name}.{part}")

    @property
    def null(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    @property
    def relation(self) -> str:
        return "over" if self.is_ratio else "minus"

    def shown(self, value: float) -> float:
        """From the scale of the estimates to the user's."""
        if not self.is_ratio or value == math.inf:
            return value
        return math.exp(min(value, 700))

    def restated(self, estimate: float, low: float, high: float) -> dict[str, float]:
        """A shown effect and its limits on any other scale that readers want, by column."""
        return {}

    def on_scale(self, effect: float) -> float:
        return math.log(effect) if self.is_ratio else effect

    def is_defined(self, means: Floats, rounding: Floats | float = 0) -> Bools:
        return (means > self.domain[0] + rounding) & (means < self.domain[1] - rounding)

    def check_means(self, means: Floats, arms: Sequence[str]) -> None:
        for mean, arm, is_defined in zip(means, arms, self.is_defined(means), strict=True):
            if not is_defined:
                raise KeyedError(
                    "contrast",
                    f"Arm {arm!r} has the mean outcome {mean:.4g}, so there is no true "
                    f"{self.name}. Use the difference.",
                )

    def of(self, means: Floats) -> Floats:
        """(…, K) means give (…, K − 1) contrasts."""
        linked = self.link(means)
        return linked[..., 1:] - linked[..., :1]

    def compare(self, fit: ArmMeans, trials: Trials) -> Effects:
        defined = self.is_defined(fit.means, trials.rounding[:, None])
        means = np.where(defined, fit.means, 0.5)
        slope = self.slope(means)
        covariance = slope[:, :, None] * fit.covariance * slope[:, None, :]
        own = np.diagonal(covariance, axis1=1, axis2=2)
        variance = own[:, 1:] + own[:, :1] - 2 * covariance[:, 0, 1:]
        # What the outcomes' rounding, or that of the sum above, can give is no variance.
        floor = (slope[:, 1:] * trials.rounding[:, None]) ** 2 / trials.outcome.shape[1]
        floor += ROUNDING * (np.abs(own[:, 1:]) + np.abs(own[:, :1]))

        failure = np.full(variance.shape, "", dtype=object)
        failure[~(variance > floor)] = NOT_POSITIVE
        if self.undefined:
            is_stuck = self._is_at_boundary(trials)
            failure[(is_stuck[:, 1:] | is_stuck[:, :1]) & (failure == "")] = AT_BOUNDARY
        failure[~(defined[:, 1:] & defined[:, :1])] = self.undefined or NOT_POSITIVE
        failed = fit.failure != ""
        failure[failed] = fit.failure[failed, None]
        usable = np.where(failure == "", 1.0, np.nan)
        biases = {name: slope * values for name, values in fit.biases.items()}
        return Effects(
            estimate=usable * self.of(means),
            se=np.sqrt(usable * variance),
            df=usable * fit.df_of_effects,
            failure=failure,
            biases={name: usable * (each[:, 1:] - each[:, :1]) for name, each in biases.items()},
        )

    def _is_at_boundary(self, trials: Trials) -> Bools:
        """For each (B, K) arm, whether all its outcomes are 0, or for an odds ratio all 1."""
        arms, sizes = trials.arm_count, trials.sizes.sum(axis=1)
        ends = (end for end in self.domain if math.isfinite(end))
        codes = (np.where(trials.outcome == end, trials.arm, arms) for end in ends)
        at_end = [count_by_row(code, arms + 1)[:, :arms] == sizes for code in codes]
        return np.asarray(np.any(at_end, axis=0))


DIFFERENCE = Contrast("difference", "continuous")
RATIO = Contrast(
    "ratio", "continuous", np.log, np.reciprocal, np.exp, (0, math.inf), NO_RATIO, True
)
