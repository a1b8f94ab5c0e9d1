"""The win odds: each patient's influence on it, and the way back from an estimator's difference.

θ is the chance that a treated patient has a higher level than a control, with ties halved. The
pseudo-outcomes are on the scale of logit θ, so that their means differ by the log win odds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.estimators.trials import ROUNDING, ArmMeans, Trials
from semitrial.outcomes.contrasts import Contrast, Effects
from semitrial.outcomes.kind import Reduced, reduce_in_groups

SEPARATED = "every patient of one arm beats every patient of the other"
NO_CHANCE = "the adjusted chance of a win is not between 0 and 1"


def logit(chance: Floats | float) -> Floats:
    return np.asarray(np.log(chance) - np.log1p(-chance))


def expit(log_odds: Floats | float) -> Floats:
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


class Pair(NamedTuple):
    """Two arms' shares of patients at each level, from the worst level to the best."""

    control: Floats
    treated: Floats

    @property
    def chance(self) -> float:
        return float(self.treated @ _beaten(self.control))

    @property
    def pseudo_outcomes(self) -> Floats:
        """(2, levels): those of a control and of a treated patient, in a very large trial."""
        chance = self.chance
        influence = np.array([_beaten(self.treated) - 1 + chance, _beaten(self.control) - chance])
        return np.asarray(influence / (chance * (1 - chance)) + [[0], [float(logit(chance))]])

    @property
    def variances(self) -> Floats:
        """Of the pseudo-outcomes in each arm."""
        shares, values = np.array(self), self.pseudo_outcomes
        centred = values - (shares * values).sum(axis=1, keepdims=True)
        return np.asarray((shares * centred**2).sum(axis=1))


def _beaten(shares: Floats) -> Floats:
    """The share of an arm that a patient at each level beats, with ties halved."""
    return np.asarray(np.cumsum(shares) - shares / 2)


def reduce_pairs(level: Floats, arm: Ints) -> Reduced:
    """For B trials of two arms."""
    return reduce_in_groups(lambda y, a: _reduce(y, a > 0), level, arm)


def _reduce(level: Floats, is_treated: Array) -> Reduced:
    trials, n = level.shape
    order = (np.argsort(level, axis=1) + n * np.arange(trials)[:, None]).ravel()
    rising = level.ravel()[order]
    is_new = np.append(True, rising[1:] != rising[:-1])
    is_new[::n] = True
    # The patients of one trial who share a level are one tie. The rest is worked out for each tie.
    trial, tie = np.flatnonzero(is_new) // n, np.empty(level.size, np.intp)
    tie[order] = np.cumsum(is_new) - 1
    cell = tie + len(trial) * is_treated.ravel()
    counts = np.bincount(cell, minlength=2 * len(trial)).reshape(2, -1)
    sizes = np.array([np.bincount(trial, each) for each in counts])
    earlier, sizes = np.cumsum(sizes, axis=1) - sizes, np.maximum(sizes, 1)
    beaten = (np.cumsum(counts, axis=1) - counts / 2 - earlier[:, trial]) / sizes[:, trial]
    chance = np.bincount(trial, counts[1] * beaten[0]) / sizes[1]

    # An empty arm is no separation. Each estimator gives that failure itself.
    has_both = is_treated.any(axis=1) & ~is_treated.all(axis=1)
    is_finite = (chance > 0) & (chance < 1)
    failure = np.where(has_both & ~is_finite, SEPARATED, "").astype(object)
    theta = np.where(is_finite, chance, 0.5)[trial]
    values = np.array([beaten[1] - 1 + theta, beaten[0] - theta]) / (theta * (1 - theta))
    values[1] += logit(theta)
    return Reduced(values.ravel()[cell].reshape(level.shape), failure)


def pseudo_outcomes(level: Floats, arm: Ints) -> Floats:
    """For one trial. A control who is in several pairs gets the mean over them."""
    values, treated = np.zeros(len(arm)), int(arm.max())
    for code in range(1, treated + 1):
        pair = (arm == 0) | (arm == code)
        values[pair] += reduce_pairs(level[pair][None], arm[pair][None]).values[0]
    return np.where(arm == 0, values / treated, values)


@dataclass(frozen=True)
class WinOdds(Contrast):
    @property
    def relation(self) -> str:
        return "against"

    def restated(self, estimate: float, low: float, high: float) -> dict[str, float]:
        odds = {"": estimate, "_low": low, "_high": high}
        return {f"win_probability{end}": 1 - 1 / (1 + value) for end, value in odds.items()}

    def compare(self, fit: ArmMeans, trials: Trials) -> Effects:
        """The adjustment is made to θ itself, in which it is linear, and the logit comes last."""
        linear, is_treated = super().compare(fit, trials), trials.arm > 0
        # The controls' pseudo-outcomes have a mean of 0.
        raw = (trials.outcome * is_treated).sum(axis=1) / np.maximum(is_treated.sum(axis=1), 1)
        theta = expit(raw)[:, None]
        chance = theta + theta * (1 - theta) * (linear.estimate - raw[:, None])
        is_outside = (chance < ROUNDING) | (chance > 1 - ROUNDING)
        chance[is_outside] = np.nan
        slope = theta * (1 - theta) / (chance * (1 - chance))
        return Effects(
            estimate=logit(chance),
            se=slope * linear.se,
            df=np.where(is_outside, np.nan, linear.df),
            failure=np.where(is_outside, NO_CHANCE, linear.failure),
            biases={name: slope * values for name, values in linear.biases.items()},
        )


WIN_ODDS = WinOdds("win_odds", "ordinal", is_ratio=True, picks_winner=True)
