"""Each treated arm against the control: g(θ_a) − g(θ_0), with the delta method's error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats
from semitrial.errors import InputError, listing, suggestion
from semitrial.estimators.failures import NOT_POSITIVE
from semitrial.estimators.failures import REMEDIES as ESTIMATOR_REMEDIES
from semitrial.estimators.trials import ROUNDING, ArmMeans, Trials
from semitrial.outcomes.kind import OutcomeKind
from semitrial.outcomes.survival import scores
from semitrial.outcomes.survival.endpoint import HAZARD_RATIO, RMST, SURVIVAL

NO_RATIO = "an arm's mean is not above 0, so there is no ratio"
NO_ODDS = "an arm's risk is not between 0 and 1, so there is no odds ratio"
REMEDIES = ESTIMATOR_REMEDIES | dict.fromkeys((NO_RATIO, NO_ODDS), "Use the difference.")
REMEDIES |= scores.REMEDIES


@dataclass(frozen=True)
class Effects:
    """One estimator on B trials of T treated arms, on the contrast's scale. NaN if it fails."""

    estimate: Floats  # (B, T)
    se: Floats  # (B, T)
    df: Floats  # (B, T)
    failure: Array  # (B, T): the reason, or ""
    biases: dict[str, Floats] = field(default_factory=dict)  # known terms of it, (B, T) each

    def failing(self, reasons: Array) -> "Effects":
        """With the trials that have one of these (B,) reasons failed for it."""
        is_failed = (reasons != "")[:, None]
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
    heading: str  # before what the means are of
    link: Callable[[Floats], Floats]  # g
    slope: Callable[[Floats], Floats]  # g′
    inverse: Callable[[Floats], Floats]
    domain: tuple[float, float] = (-math.inf, math.inf)
    undefined: str = ""  # the failure outside the domain
    is_ratio: bool = True  # g's differences are then logarithms
    compared: str = "outcomes"  # what is higher where the effect is

    @property
    def null(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    @property
    def relation(self) -> str:
        return "over" if self.is_ratio else "minus"

    def shown(self, value: float) -> float:
        """From the scale of the estimates to the user's."""
        return math.exp(min(value, 700)) if self.is_ratio else value

    def on_scale(self, effect: float) -> float:
        return math.log(effect) if self.is_ratio else effect

    def is_defined(self, means: Floats, rounding: Floats | float = 0) -> Bools:
        return (means > self.domain[0] + rounding) & (means < self.domain[1] - rounding)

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
        failure[~(defined[:, 1:] & defined[:, :1])] = self.undefined or NOT_POSITIVE
        failed = fit.failure != ""
        failure[failed] = fit.failure[failed, None]
        usable = np.where(failure == "", 1.0, np.nan)
        biases = {name: slope * values for name, values in fit.biases.items()}
        return Effects(
            estimate=usable * self.of(means),
            se=np.sqrt(usable * variance),
            df=usable * fit.df[:, None],
            failure=failure,
            biases={name: usable * (each[:, 1:] - each[:, :1]) for name, each in biases.items()},
        )

    def check_outcome(self, kind: OutcomeKind) -> None:
        if self.name not in kind.contrasts:
            raise InputError(
                f"A {kind.name} outcome has no {self.name}. It takes {listing(kind.contrasts)}."
            )


_IDENTITY = np.asarray, np.ones_like, np.asarray
CONTRASTS = {
    contrast.name: contrast
    for contrast in (
        Contrast("difference", "Difference in", *_IDENTITY, is_ratio=False),
        Contrast("ratio", "Ratio of", np.log, np.reciprocal, np.exp, (0, math.inf), NO_RATIO),
        Contrast(
            "odds_ratio",
            "Odds ratio for",
            lambda risk: np.log(risk / (1 - risk)),
            lambda risk: 1 / (risk * (1 - risk)),
            lambda logit: 1 / (1 + np.exp(-logit)),
            (0, 1),
            NO_ODDS,
        ),
        # A time to event is first made into numbers, whose means differ by these.
        Contrast(HAZARD_RATIO, "Marginal ratio of", *_IDENTITY, compared="hazards"),
        Contrast(RMST, "Difference in", *_IDENTITY, is_ratio=False, compared="times"),
        Contrast(SURVIVAL, "Difference in", *_IDENTITY, is_ratio=False, compared="times"),
    )
}


def default_contrast(is_timed: bool) -> str:
    return HAZARD_RATIO if is_timed else "difference"


def find_contrast(name: str) -> Contrast:
    if name not in CONTRASTS:
        raise InputError(f"There is no contrast {name!r}. {suggestion(name, CONTRASTS)}")
    return CONTRASTS[name]
