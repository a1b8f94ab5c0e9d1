"""Each arm's true curves of events and of censoring, and the effects that follow from them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.errors import InputError
from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier
from semitrial.outcomes.survival.reduce import pseudo_outcomes
from semitrial.outcomes.survival.risk_sets import timed

POINTS = 2048  # about how many times a population has
_MOST_PARTS = 16
_NEGLIGIBLE = 1e-100  # a chance whose reciprocal could overflow
_WIDEST = 7.0  # of the log hazard ratios that are tried


@dataclass(frozen=True)
class Curves:
    """On one grid of G times. An event counts if it comes no later than the censoring."""

    endpoint: Endpoint
    times: Floats  # (G,)
    survival: Floats  # (K, G): the share whose event comes after each
    followed: Floats  # (K, G): the share whose censoring does
    common: Floats  # (G,): `followed` in all arms together, up to the end of the control's curve
    shares: Floats  # (K,): of the arms. Under ties or crossing hazards, Cox's ratio depends on them

    @classmethod
    def of(cls, endpoint: Endpoint, outcomes: Outcomes, points: int = POINTS) -> "Curves":
        """The trial's Kaplan–Meier curves."""
        arms = [KaplanMeier.of(outcomes.of(arm)) for arm in range(len(outcomes.arms))]
        everyone, ends = KaplanMeier.of(outcomes.values), np.array([arm.times[-1] for arm in arms])
        known = everyone.times
        if len(known) > points:
            known = known[np.linspace(0, len(known) - 1, points).round().astype(int)]
        known = np.unique([*known, *ends, endpoint.horizon or ends[0]])
        events = np.bincount(np.searchsorted(known, everyone.times), everyone.events, len(known))

        # Drawing one patient's event time repeatedly would create ties that no real trial has, so
        # its step is spread over the gap before it. Times that real patients shared stay tied.
        is_spread = (events == 1) & (known > 0)
        parts = np.where(is_spread, np.clip(points // max(is_spread.sum(), 1), 1, _MOST_PARTS), 1)
        step = np.repeat(np.arange(len(known)), parts)
        early = (np.cumsum(parts)[step] - 1 - np.arange(len(step))) / parts[step]

        def spread(values: Floats, start: float) -> Floats:
            return np.asarray(values[step] - early * np.diff(values, prepend=start)[step])

        def followed(curve: KaplanMeier, end: float) -> Floats:
            heights = np.append(1, curve.followed(known) * (known < end))
            return np.asarray(heights[step + (early == 0)])

        return cls(
            endpoint,
            spread(known, 0),
            np.array([spread(arm.survival(known), 1) for arm in arms]),
            np.array([followed(arm, arm.times[-1]) for arm in arms]),
            followed(everyone, ends[0]),
            np.bincount(outcomes.arm) / len(outcomes.arm),
        )

    def under(self, effect: float | None, shares: Floats) -> "Curves":
        """With an effect, on the estimates' scale: one censoring, and proportional hazards."""
        if effect is None:
            return replace(self, shares=shares)
        pairs = [shares[[0, arm]] for arm in range(1, len(shares))]
        ratios = np.array([1, *(self.hazard_ratio(effect, pair) for pair in pairs)])
        return self._proportional(ratios, shares)

    def hazard_ratio(self, effect: float, pair: Floats) -> float:
        """The power of the control's curve that gives two arms of these shares the effect."""
        if not effect:
            return 1.0

        reached = partial(self.effect_of, pair=pair)
        low, high = sorted((-_WIDEST, _WIDEST), key=reached)
        least, most = reached(low), reached(high)
        if not least < effect < most:
            shown = float if self.endpoint.horizon else np.exp
            raise InputError(
                f"effect {shown(effect):g} is impossible: against the control arm's curve, "
                f"proportional hazards give only {shown(least):.3g} to {shown(most):.3g}."
            )
        while abs(high - low) > 1e-11:
            middle = (low + high) / 2
            low, high = (middle, high) if reached(middle) < effect else (low, middle)
        return math.exp(middle)

    def effect_of(self, logarithm: float, pair: Floats) -> float:
        """What a log hazard ratio in exact times gives, on the estimates' scale."""
        return self._proportional(np.exp([0, logarithm]), pair).effect(1)

    def chances(self, arm: int, survival: Floats | None = None) -> Floats:
        """Of an event at each time, then of censoring at each: (…, 2G) for (…, G) curves."""
        survival, followed = (
            self.survival[arm] if survival is None else survival,
            self.followed[arm],
        )
        events = -np.diff(survival, prepend=1) * np.append(1, followed[:-1])
        return np.concatenate([events, -np.diff(followed, prepend=1) * survival], axis=-1)

    @cached_property
    def pseudo_outcomes(self) -> Floats:
        """(K, 2G): the pseudo-outcome of each of those outcomes, in a very large trial."""
        weight = np.array([share * self.chances(arm) for arm, share in enumerate(self.shares)])
        arm, place = np.nonzero(is_possible := weight > _NEGLIGIBLE)
        outcome = timed(np.tile(self.times, 2)[place], place < len(self.times))
        numbers = np.zeros(weight.shape)
        numbers[is_possible] = pseudo_outcomes(self.endpoint, outcome, arm, weight[is_possible])
        return numbers

    def mean(self, arm: int) -> float:
        return float(self.chances(arm) @ self.pseudo_outcomes[arm])

    def variance(self, arm: int) -> float:
        return float(self.chances(arm) @ (self.pseudo_outcomes[arm] - self.mean(arm)) ** 2)

    def effect(self, arm: int) -> float:
        """The true one. For a hazard ratio, it is the root of the population's Cox score."""
        own = [0, arm]
        pair = replace(
            self, survival=self.survival[own], followed=self.followed[own], shares=self.shares[own]
        )
        return pair.mean(1) - pair.mean(0)

    @property
    def with_event(self) -> Floats:
        """Each arm's share with an event that counts: one that is seen, and by any horizon."""
        counts = self.times <= (self.endpoint.horizon or math.inf)
        arms = range(len(self.shares))
        return np.array([self.chances(arm)[: len(counts)] @ counts for arm in arms])

    def _proportional(self, ratios: Floats, shares: Floats) -> "Curves":
        survival, followed = self.survival[0] ** ratios[:, None], [self.common] * len(ratios)
        return replace(self, survival=survival, followed=np.array(followed), shares=shares)
