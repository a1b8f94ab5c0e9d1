"""The textbook sample size for a time to event, and Schoenfeld's number of events."""

import math
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.errors import InputError
from semitrial.outcomes.closed_form import Assumptions, ClosedForm, ControlLevel
from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.survival.curves import Curves
from semitrial.outcomes.survival.kaplan_meier import median_of
from semitrial.outcomes.survival.risk_sets import censored_at
from semitrial.words import Message, message

FEWEST_AT_RISK = 10  # in an arm, at the horizon
_FEWEST_CONTROL_EVENTS = 25  # with fewer, the control's rate may be off by a factor of 1.5
_COARSE_POINTS = 128  # times of a curve, which are enough for a ratio of two variances
_NOTABLE_SHRINKAGE = 0.025  # of the log hazard ratio by ties, which changes n by 5%


def schoenfeld_events(distance: float, pair: Floats, level: float, power: float) -> float:
    """In two arms of these shares, to tell apart two log hazard ratios this far apart."""
    z = NormalDist().inv_cdf((1 + level) / 2) + NormalDist().inv_cdf(power)
    return float(z**2 * pair.sum() ** 2 / pair.prod() / distance**2)


class EventsForm(ClosedForm):
    """From the control's Kaplan–Meier curve, the trial's censoring, and proportional hazards."""

    events_per_patient: float

    def __init__(self, endpoint: Endpoint, outcomes: Outcomes, assumed: Assumptions):
        super().__init__(assumed)
        self._endpoint, self._outcomes, self._control = endpoint, outcomes, outcomes.of(0)
        self._source, self._pair = Curves.of(endpoint, outcomes), [0, assumed.arm]
        self._curves = self._source.under(assumed.contrast.on_scale(assumed.effect), assumed.shares)
        self._expected = assumed.shares * self._curves.with_event
        self.events_per_patient = float(self._expected.sum())

    @cached_property
    def variance(self) -> float:
        return self._variance_of(self._curves)

    def control_level(self) -> ControlLevel | None:
        """Its events over those that its own hazard leads one to expect in that follow-up."""
        seen = censored_at(self._control, self._endpoint.horizon)
        _, place = np.unique(seen["time"], return_inverse=True)
        at_risk = np.bincount(place)[::-1].cumsum()[::-1]
        over, under = np.zeros((2, len(is_control := self._outcomes.arm == 0)))
        over[is_control] = seen["event"]
        under[is_control] = np.cumsum(np.bincount(place, seen["event"]) / at_risk)[place]
        assumed, source = self.assumed, Curves.of(self._endpoint, self._outcomes, _COARSE_POINTS)

        def variance_at(factor: float) -> float:
            curves = replace(source, survival=source.survival**factor)
            try:
                curves = curves.under(assumed.contrast.on_scale(assumed.effect), assumed.shares)
            except InputError:  # No hazard ratio gives so large a difference from that curve.
                return math.nan
            return self._variance_of(curves)

        return ControlLevel(over, under, variance_at, True) if over.any() else None

    def _variance_of(self, curves: Curves) -> float:
        return sum(curves.variance(arm) / float(self.assumed.shares[arm]) for arm in self._pair)

    @property
    def textbook_variance(self) -> float:
        """Schoenfeld's for a hazard ratio. For a difference, Greenwood's is the exact one."""
        if not self.assumed.contrast.is_ratio:
            return self.variance
        pair = self.assumed.shares[self._pair]
        return float(pair.sum() ** 2 / pair.prod() / self._expected[self._pair].sum())

    @cached_property
    def required_events(self) -> int:
        """Schoenfeld's number for the two arms, plus the events that other arms have meanwhile."""
        assumed = self.assumed
        effect, null = assumed.effect, assumed.null
        if not assumed.contrast.is_ratio:
            effect, null = self._hazard_ratio(effect), self._hazard_ratio(null)
        pair = assumed.shares[self._pair]
        needed = schoenfeld_events(math.log(effect / null), pair, assumed.level, assumed.power)
        return math.ceil(needed * float(self._expected.sum() / self._expected[self._pair].sum()))

    def size(self, variance_ratio: float = 1) -> int:
        if self.assumed.contrast.is_ratio:
            return math.ceil(variance_ratio * self.required_events / self.events_per_patient)
        return super().size(variance_ratio)

    def facts(self) -> dict[str, Any]:
        assumed, curves = self.assumed, self._curves
        exact, stated = self._hazard_ratio(assumed.effect), curves.effect(assumed.arm)
        end = curves.times[np.argmax(curves.common == 0)]
        is_early = curves.times < (self._endpoint.horizon or end)
        lost = [
            curves.chances(arm)[len(is_early) :] @ is_early for arm in range(len(curves.shares))
        ]
        return {
            "events": self.required_events,
            "patients": math.ceil(self.required_events / self.events_per_patient),
            "hazard_ratio": exact,
            "is_tied": abs(math.log(exact) - stated) > _NOTABLE_SHRINKAGE * abs(stated) + 1e-9,
            "margin_ratio": self._hazard_ratio(assumed.null) if assumed.has_margin else None,
            "with_event": curves.with_event[self._pair],
            "end": end,
            "median_follow_up": median_of(curves.times, curves.common),
            "censored": curves.shares @ lost,
        }

    def warnings(self) -> list[Message]:
        return [*self._tied_margin(), *self._thin_control()]

    def _hazard_ratio(self, effect: float) -> float:
        """The power of the control's curve that gives this effect."""
        assumed = self.assumed
        return self._source.hazard_ratio(
            assumed.contrast.on_scale(effect), assumed.shares[self._pair]
        )

    def _tied_margin(self) -> list[Message]:
        """The type I error is simulated where Breslow's ratio, not the true one, is the margin."""
        assumed, normal = self.assumed, NormalDist()
        if not (assumed.has_margin and assumed.contrast.is_ratio):
            return []
        margin = math.log(assumed.null)
        seen = self._curves.effect_of(margin, assumed.shares[self._pair])
        if abs(margin - seen) <= _NOTABLE_SHRINKAGE * abs(margin):
            return []
        critical = normal.inv_cdf((1 + assumed.level) / 2)
        se = assumed.distance / (critical + normal.inv_cdf(assumed.power))
        error = normal.cdf(abs(margin - seen) / se - critical)
        values = {"margin": assumed.null, "seen": math.exp(seen), "error": error}
        return [message("survival.plan.tied_margin", **values)]

    def _thin_control(self) -> list[Message]:
        horizon = self._endpoint.horizon
        events = int(censored_at(self._control, horizon)["event"].sum())
        at_risk = int((self._control["time"] >= (horizon or 0)).sum())
        few = {
            "events": events if events < _FEWEST_CONTROL_EVENTS else None,
            "at_risk": at_risk if horizon and at_risk < FEWEST_AT_RISK else None,
        }
        return [] if set(few.values()) == {None} else [message("survival.plan.thin_control", **few)]
