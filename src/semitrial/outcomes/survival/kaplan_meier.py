"""The unadjusted analyses of one trial: Kaplan–Meier curves and the log-rank test."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints, reciprocal
from semitrial.outcomes.survival.risk_sets import RiskSets

_HALF = 0.5 - 1e-9, 0.5 + 1e-9


@dataclass(frozen=True)
class KaplanMeier:
    """Each array has an entry for each distinct time. At a tie, events come before censoring."""

    times: Floats
    at_risk: Ints
    events: Ints
    censored: Ints

    @classmethod
    def of(cls, outcome: Array) -> "KaplanMeier":
        times, place, counts = np.unique(outcome["time"], return_inverse=True, return_counts=True)
        events = np.bincount(place, outcome["event"]).astype(int)
        return cls(times, np.cumsum(counts[::-1])[::-1], events, counts - events)

    def survival(self, times: Floats) -> Floats:
        """The share without an event by each of these times."""
        return self._steps(self.events / self.at_risk, times)

    def followed(self, times: Floats) -> Floats:
        """The share that would be followed past each, were there no events: the reverse curve."""
        return self._steps(self.censored * reciprocal(self.at_risk - self.events), times)

    def remaining(self, times: Floats) -> Ints:
        """The number at risk."""
        return np.append(self.at_risk, 0)[np.searchsorted(self.times, times)]

    @property
    def median(self) -> float:
        return median_of(self.times, self.survival(self.times))

    def median_interval(self, level: float) -> tuple[float, float]:
        """Brookmeyer and Crowley's, on the log-log scale as in SAS. NaN for an unreached limit."""
        heights = self.survival(self.times)
        greenwood = np.cumsum(self.events * reciprocal(self.at_risk * (self.at_risk - self.events)))
        is_inner = (heights > 0) & (heights < 1)
        times, heights = self.times[is_inner], heights[is_inner]
        reach = (
            NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(greenwood[is_inner]) / np.log(heights)
        )
        low, high = (median_of(times, heights ** np.exp(sign * reach)) for sign in (-1, 1))
        # A curve can fall from well above a half straight to 0, where its band is undefined.
        return self.median if math.isnan(low) else low, high

    @property
    def tied_share(self) -> float:
        """At an event, the mean share of the others at risk who have theirs at the same time."""
        shares = (self.events - 1) * reciprocal(self.at_risk - 1)
        return float(np.average(shares, weights=self.events))

    def _steps(self, hazards: Floats, times: Floats) -> Floats:
        heights = np.cumprod(np.append(1, np.maximum(1 - hazards, 0)))
        return heights[np.searchsorted(self.times, times, side="right")]


def median_of(times: Floats, heights: Floats) -> float:
    """NaN if the curve stays above a half. Of a step at exactly a half, its middle, as in SAS."""
    ends = [times[heights < half] for half in _HALF]
    return float((ends[0][0] + ends[1][0]) / 2) if len(ends[0]) else math.nan


def log_rank(outcome: Array, is_treated: Bools, stratum: Ints) -> tuple[float, float]:
    """The χ² on one degree of freedom, and its p-value. NaN if no event tells the arms apart."""
    excess = variance = 0.0
    order = np.argsort(stratum, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        sets = RiskSets(outcome[rows][None])
        treated = sets.sorted(is_treated[rows])
        at_risk, events = sets.at_risk(np.ones(treated.shape)), sets.tied(sets.event)
        share = sets.at_risk(treated) / at_risk
        hypergeometric = share * (1 - share) * (at_risk - events) * reciprocal(at_risk - 1)
        excess += float((treated - share)[sets.event].sum())
        variance += float(hypergeometric[sets.event].sum())
    statistic = excess**2 / variance if variance > 0 else math.nan
    return statistic, math.erfc(math.sqrt(statistic / 2))
