"""Cumulative-logit models of one trial's levels, for the calibrator."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from semitrial.base.arrays import Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes.model import Calibration, Features, ModelFit, Outcomes, StoredModel
from semitrial.outcomes.ordinal.levels import Distributions, grouped
from semitrial.outcomes.ordinal.model import LevelsModel
from semitrial.outcomes.ordinal.wins import logit
from semitrial.words import Message

# Joining neighbouring levels leaves the model's slopes as they are, and so many lose no precision.
_FITTED_LEVELS = 40
_PATIENTS_PER_COEFFICIENT = 5  # with fewer, curves and interactions are not tried
_PRIOR_SD = 2.5  # of the change in log odds per SD of a term. It keeps a separated fit finite.
# Predictors are rounded to a fine grid, so that sums over patients are exact with few terms.
_STEPS, _WIDEST = 32, 24
_MOST_STEPS, _SETTLED = 100, 1e-9


class LevelsCalibration(Calibration):
    # The prior, and odds that are not proportional, shrink the slopes below the covariates' worth.
    largest_factor, tolerance = 1.5, 1e-3
    most_cells = 16_000_000

    def __init__(self, outcomes: Outcomes):
        self._arms, self._treated = Distributions.of(outcomes), len(outcomes.arms) - 1
        self._group = grouped(outcomes.values["level"], _FITTED_LEVELS)[1]
        # For two levels these are the events, which are what a logistic model rests on.
        self._informative = len(self._group) - int(np.bincount(self._group).max())

    def check(self, linear: Features) -> list[Message]:
        if (size := len(linear.names)) >= max(self._informative, self._treated + 1):
            raise InputError(
                f"The trial's {self._informative} patients outside its commonest level cannot "
                f"support an outcome model of {size} coefficients. Use fewer covariates or strata, "
                "or `outcome_model.kind: observed`."
            )
        return []

    def size(self, features: Features, added: int) -> int | None:
        size = features.expanded(features.values).shape[1] + max(added, self._treated)
        is_affordable = added or size * len(self._group) <= self.most_cells
        is_supported = _PATIENTS_PER_COEFFICIENT * size < self._informative
        return size if is_supported and is_affordable else None

    def fit(self, design: Features, smoothing: float | None) -> ModelFit | None:
        if not (fit := cumulative_logit(self._group, design.expanded(design.values))):
            return None
        return ModelFit(lambda x: design.expanded(x) @ fit.slopes, fit.deviance, fit.edf)

    def predictors(self, by_arm: Floats, signal: Floats, linear: Floats) -> Floats:
        """The arm's own effect is left out, since its cut points give it its real distribution."""
        centred = signal - np.median(signal, axis=-1, keepdims=True)
        return np.asarray(np.clip(np.rint(_STEPS * centred) / _STEPS, -_WIDEST, _WIDEST))

    def signal_and_noise(self, predictors: Floats) -> tuple[Floats, Floats]:
        return LevelsModel(self._arms, [*predictors]).signal_and_noise([0] * len(predictors))

    def stored(self, predictors: Floats, noise: str) -> StoredModel:
        return StoredModel.of(predictors, noise)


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
