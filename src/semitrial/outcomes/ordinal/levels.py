"""Each arm's distribution over the levels: as in a real trial, or under a stated win odds."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.ordinal.wins import Pair, expit, logit

_MOST_LEVELS = 500  # of a population. So many add too few ties to change a variance
_WIDEST_LOG_ODDS = 30.0


def as_records(level: Floats) -> Array:
    """With the field that an estimator can ask for by name. A higher level always wins."""
    outcome = np.empty(level.shape, [("level", float)])
    outcome["level"] = level
    return outcome


def grouped(level: Floats, most: int) -> tuple[Floats, Ints]:
    """The lowest level of each group of neighbours, and each patient's group.

    Unless there are more than `most` levels, each is a group of its own.
    """
    starts, counts = np.unique(level, return_counts=True)
    if len(starts) > most:
        middles = (np.cumsum(counts) - counts / 2) / len(level)
        starts = starts[np.unique((most * middles).astype(int), return_index=True)[1]]
    return starts, np.searchsorted(starts, level, side="right") - 1


@dataclass(frozen=True)
class Distributions:
    levels: Floats  # from the worst to the best
    shares: Floats  # (arms, levels)
    log_odds_ratio: float | None = None  # common to all cuts of the scale, where an effect is set

    @classmethod
    def of(cls, outcomes: Outcomes, most: int = _MOST_LEVELS) -> Self:
        levels, group = grouped(outcomes.values["level"], most)
        counts = np.zeros((len(outcomes.arms), len(levels)))
        np.add.at(counts, (outcomes.arm, group), 1)
        return cls(levels, counts / counts.sum(axis=1, keepdims=True))

    def pair(self, arm: int) -> Pair:
        return Pair(self.shares[0], self.shares[arm])

    @property
    def pairs(self) -> list[Pair]:
        return [*map(self.pair, range(1, len(self.shares)))]

    @property
    def pseudo_outcomes(self) -> Floats:
        """(arms, levels). A control who is in several pairs gets the mean over them."""
        by_pair = np.array([pair.pseudo_outcomes for pair in self.pairs])
        return np.vstack([by_pair[:, 0].mean(axis=0), by_pair[:, 1]])

    def under(self, log_win_odds: float) -> Self:
        """Every treated arm has proportional odds to the control, and this win odds."""
        control, target = self.shares[0], float(expit(log_win_odds))
        low, high = -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS
        least, most = (Pair(control, _tilted(control, end)).chance for end in (low, high))
        if log_win_odds and not least + 1e-6 < target < most - 1e-6:
            raise InputError(
                f"a win odds of {np.exp(log_win_odds):g} is impossible within the levels that the "
                f"controls have. With every treated patient at the worst of them it would be "
                f"{least / (1 - least):.3g}, and at the best {most / (1 - most):.3g}."
            )
        while log_win_odds and high - low > 1e-13:
            middle = (low + high) / 2
            is_short = Pair(control, _tilted(control, middle)).chance < target
            low, high = (middle, high) if is_short else (low, middle)
        treated = [_tilted(control, shift := (low + high) / 2)] * len(self.pairs)
        return replace(self, shares=np.array([control, *treated]), log_odds_ratio=shift)


def cumulative(shares: Floats) -> Floats:
    """The share at or below each level. It is exactly 1 from the best level that anyone has."""
    return np.asarray((sums := np.cumsum(shares)) / sums[-1])


def _tilted(shares: Floats, log_odds_ratio: float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.diff(expit(logit(cumulative(shares)) - log_odds_ratio), prepend=0)
