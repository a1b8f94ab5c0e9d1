"""The closed form for a time to event, and Schoenfeld's number of events."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from semitrial.analysis.contrasts import Contrast
from semitrial.base.arrays import Floats
from semitrial.planning.closed_form import ClosedForm
from semitrial.simulation.populations.curves import Curves
from semitrial.trial.patients import Trial


def schoenfeld_events(distance: float, pair: Floats, level: float, power: float) -> float:
    """In two arms of these shares, to tell apart two log hazard ratios this far apart."""
    z = NormalDist().inv_cdf((1 + level) / 2) + NormalDist().inv_cdf(power)
    return float(z**2 * pair.sum() ** 2 / pair.prod() / distance**2)


class EventsForm(ClosedForm):
    """From the control's Kaplan–Meier curve, the trial's censoring, and proportional hazards."""

    def __init__(self, trial: Trial, contrast: Contrast, null: float):
        super().__init__(trial.numbered, contrast, null, math.nan)
        self._source = source = Curves.of(trial)
        self._curves = cache(lambda e, shares: source.under(contrast.on_scale(e), np.array(shares)))

    def curves(self, effect: float, shares: Floats) -> Curves:
        return self._curves(effect, tuple(shares))

    def variance(self, effect: float, shares: Floats, arm: int) -> float:
        curves = self.curves(effect, shares)
        return sum(curves.variance(code) / float(shares[code]) for code in (0, arm))

    def textbook_variance(self, effect: float, shares: Floats, arm: int) -> float:
        """Schoenfeld's for a hazard ratio. For a difference, Greenwood's is the exact one."""
        if not self.contrast.is_ratio:
            return self.variance(effect, shares, arm)
        pair = shares[[0, arm]]
        events = pair @ self.curves(effect, shares).with_event[[0, arm]]
        return float(pair.sum() ** 2 / pair.prod() / events)

    def hazard_ratio(self, effect: float, shares: Floats, arm: int) -> float:
        """The power of the control's curve that gives this effect."""
        return self._source.hazard_ratio(self.contrast.on_scale(effect), shares[[0, arm]])

    def events(self, effect: float, shares: Floats, arm: int, level: float, power: float) -> int:
        """Schoenfeld's, with no adjustment; and those that any other arms have meanwhile."""
        true, null = (
            each if self.contrast.is_ratio else self.hazard_ratio(each, shares, arm)
            for each in (effect, self.null)
        )
        needed = schoenfeld_events(math.log(true / null), shares[[0, arm]], level, power)
        expected = shares * self.curves(effect, shares).with_event
        return math.ceil(needed * float(expected.sum() / expected[[0, arm]].sum()))


def closed_form(
    trial: Trial, contrast: Contrast, null: float, control: float, sd: float | None
) -> ClosedForm:
    if trial.kind.endpoint:
        return EventsForm(trial, contrast, null)
    return ClosedForm(trial, contrast, null, control, sd)
