"""A time to an event, which may be censored."""

import math
from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints, reciprocal
from semitrial.errors import joined
from semitrial.outcomes.binary import FEWEST_EVENTS
from semitrial.outcomes.continuous import Continuous
from semitrial.outcomes.survival.endpoint import HAZARD_RATIO, RMST, SURVIVAL, Endpoint
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier
from semitrial.outcomes.survival.times import TIMES, censored_at

FEWEST_AT_RISK = 10  # of an arm, at the horizon
MOST_TIED = 0.1  # which takes about 5% off a log hazard ratio


class TimeToEvent(Continuous):
    """Its endpoint makes one number of each patient's outcome, and that is a measurement."""

    name = "time-to-event"
    assumed, is_shifted = "follow_up", False
    predictor_words, model_words = "hazards", "proportional hazards model"
    endpoint: Endpoint

    def __init__(self, endpoint: Endpoint):
        self.endpoint, horizon = endpoint, endpoint.horizon or math.inf
        self.mean_words, contrast_words, self.mean_range = {
            HAZARD_RATIO: ("hazard", "hazard ratio", (-math.inf, math.inf)),
            RMST: (
                "restricted mean",
                f"difference in restricted mean survival time up to {horizon:g}",
                (0, horizon),
            ),
            SURVIVAL: ("event-free share", f"difference in survival at {horizon:g}", (0, 1)),
        }[endpoint.contrast]
        self.contrasts = MappingProxyType({endpoint.contrast: contrast_words})

    def holds(self, values: Array) -> bool:
        return values.dtype == TIMES

    def stored(self, outcome: Array) -> dict[str, Array]:
        return {"outcome": outcome["time"], "status": outcome["event"].astype(np.int8)}

    def cautions(self, y: Array, arm: Ints, arms: Sequence[str]) -> list[str]:
        horizon, found = self.endpoint.horizon, []
        if few := _few(censored_at(y, horizon)["event"], arm, arms, FEWEST_EVENTS):
            found.append(
                "There are too few events for these intervals and p-values: "
                + (f"by the horizon there are {few}" if horizon else few)
                + f", and each arm needs {FEWEST_EVENTS}. Use a randomization test for the p-value."
            )
        if horizon and (few := _few(y["time"] >= horizon, arm, arms, FEWEST_AT_RISK)):
            found.append(
                f"Few patients are still at risk at the horizon: {few}. With fewer than "
                f"{FEWEST_AT_RISK}, the end of a curve is uncertain, and the intervals tend to be "
                "too narrow. An earlier `horizon` is safer."
            )
        if self.endpoint.is_pairwise and (tied := _tied_share(y)) > MOST_TIED:
            found.append(
                f"The times are heavily tied: on average, {tied:.0%} of the others at risk have "
                "the event at the same time as a patient. Breslow's method then pulls the hazard "
                "ratio towards 1, which also flatters a test of non-inferiority. Ties do no harm "
                f"to {RMST} or {SURVIVAL}."
            )
        return found

    def without_effect(self, y: Floats, arm: Ints) -> Floats:
        return np.zeros(len(y))

    def quantity(self, column: str, event: str | None) -> str:
        horizon = self.endpoint.horizon
        if horizon is None:
            return f"the hazard of the event in {column!r}"
        if self.endpoint.contrast == RMST:
            return f"mean {column!r} without the event, restricted to {horizon:g}"
        return f"the share without the event at {column!r} = {horizon:g}"


def _tied_share(outcome: Array) -> float:
    curve = KaplanMeier.of(outcome)
    shares = (curve.events - 1) * reciprocal(curve.at_risk - 1)
    return float(np.average(shares, weights=curve.events))


def _few(counted: Array, arm: Ints, arms: Sequence[str], least: int) -> str:
    counts = zip(np.bincount(arm, counted).astype(int), arms, strict=True)
    few = [f"{count} in {label!r}" for count, label in counts if count < least]
    return joined(few) if few else ""
