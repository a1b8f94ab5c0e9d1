"""Cumulative-logit models of one trial's levels, for the calibrator."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from semitrial.base.arrays import Floats, Ints
from semitrial.outcomes.model import (
    Features,
    ModelFit,
    Outcomes,
    SemiparametricCalibration,
)
from semitrial.outcomes.ordinal.levels import Distributions, grouped
from semitrial.outcomes.ordinal.model import LevelsModel
from semitrial.outcomes.ordinal.wins import logit

# Joining neighbouring levels leaves the model's slopes as they are, and so many lose no precision.
_FITTED_LEVELS = 40
_PRIOR_SD = 2.5  # of the change in log odds per SD of a term. It keeps a separated fit finite.
_MOST_STEPS, _SETTLED = 100, 1e-9


class LevelsCalibration(SemiparametricCalibration):
    most_cells, widest = 16_000_000, 24

    def __init__(self, outcomes: Outcomes):
        self._arms = Distributions.of(outcomes)
        self._group = grouped(outcomes.values["level"], _FITTED_LEVELS)[1]
        # For two levels these are the events, which are what a logistic model rests on.
        informative = len(self._group) - int(np.bincount(self._group).max())
        super().__init__(outcomes, informative, "patients outside its commonest level")

    def fit(self, design: Features, smoothing: float | None) -> ModelFit | None:
        if not (fit := cumulative_logit(self._group, design.expanded(design.values))):
            return None
        return ModelFit(lambda x: design.expanded(x) @ fit.slopes, fit.deviance, fit.edf)

    def signal_and_noise(self, predictors: Floats) -> tuple[Floats, Floats]:
        return LevelsModel(self._arms, [*predictors]).signal_and_noise([0] * len(predictors))


class CumulativeLogit(NamedTuple):
    slopes: Floats
    deviance: float
    edf: float  # of the slopes


def cumulative_logit(
    group: Ints, terms: Floats, prior_sd: float = _PRIOR_SD
) -> CumulativeLogit | None:
    """logit P(group ≤ j) = c_j − terms·slopes, by Newton's method. None if it does not settle."""
    scale = np.where(np.ptp(terms, axis=0) > 0, terms.std(axis=0), 1)
    x, count = (terms - terms.mean(axis=0)) / scale, int(group.max())
    member = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    penalty = np.repeat([0, prior_sd**-2], [count, x.shape[1]])

    def bounds(parameters: Floats) -> tuple[Floats, Floats]:
        """Each patient's chance of being at or below their group, and of being below it."""
        cuts, predictor = np.r_[-np.inf, parameters[:count], np.inf], x @ parameters[count:]
        return expit(cuts[group + 1] - predictor), expit(cuts[group] - predictor)

    def loss(parameters: Floats) -> float:
        chance = np.subtract(*bounds(parameters))
        return -2 * np.log(chance).sum() + penalty @ parameters**2 if chance.min() > 0 else np.inf

    start = logit(np.cumsum(np.bincount(group))[:-1] / len(group))
    parameters = np.r_[start, np.zeros(x.shape[1])]
    for _ in range(_MOST_STEPS):
        score, information = _derivatives(member, x, *bounds(parameters))
        score -= penalty * parameters
        inverse = np.linalg.inv(information + np.diag(penalty))
        step, before = inverse @ score, loss(parameters)
        if step @ score < _SETTLED * len(group):
            edf = float((inverse * information).sum()) - count
            deviance = float(before - penalty @ parameters**2)
            return CumulativeLogit((parameters + step)[count:] / scale, deviance, edf)
        while loss(parameters + step) > before:
            step /= 2
        parameters = parameters + step
    return None


def _derivatives(
    member: sparse.csr_array, x: Floats, upper: Floats, lower: Floats
) -> tuple[Floats, Floats]:
    """The score and the information of the cut points, and then the slopes.

    `member` sums over each group's patients. Cut point j is above group j, and below the next.
    """
    spread_up, spread_low = upper * (1 - upper), lower * (1 - lower)
    up, low = spread_up / (upper - lower), spread_low / (upper - lower)

    def by_cut(of_upper: Floats, of_lower: Floats) -> Floats:
        return np.asarray((member @ of_upper)[:-1] + (member @ of_lower)[1:])

    between = (member @ (up * low))[1:-1]
    cuts = np.diag(by_cut(spread_up + up * low, spread_low + up * low))
    cuts -= np.diag(between, 1) + np.diag(between, -1)
    mixed = -by_cut(spread_up[:, None] * x, spread_low[:, None] * x)
    slopes = (x.T * (spread_up + spread_low)) @ x
    score = np.r_[by_cut(up, -low), (low - up) @ x]
    return score, np.block([[cuts, mixed], [mixed.T, slopes]])
