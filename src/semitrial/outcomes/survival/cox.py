"""Cox's model of several covariates, with Breslow's ties."""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats
from semitrial.outcomes.survival.risk_sets import RiskSets, from_the_end

# A normal prior with SD 2.5 on each coefficient, as for a binary outcome. It keeps the fit finite
# where a category has no event.
PENALTY = 0.16
_MOST_STEPS = 100


class CoxFit(NamedTuple):
    coefficients: Floats
    deviance: float  # −2 times the log partial likelihood
    edf: float


def fit_cox(outcome: Array, x: Floats, penalty: float = PENALTY) -> CoxFit:
    """By Newton's method, with a step halved until it gains."""
    sets = RiskSets(outcome[None])
    x = (x - x.mean(axis=0))[sets.sorted(np.arange(len(x)))[0]]
    event, ridge = sets.event[0], penalty * np.eye(x.shape[1])

    def likelihood(beta: Floats) -> tuple[float, Floats, Floats]:
        predictor = x @ beta
        predictor = np.maximum(predictor - predictor.max(), -600)
        total = sets.at_risk((risk := np.exp(predictor))[None])[0]
        return float((predictor - np.log(total))[event].sum()), risk, total

    def objective(beta: Floats) -> float:
        return likelihood(beta)[0] - float(beta @ ridge @ beta) / 2

    beta = np.zeros(x.shape[1])
    for _ in range(_MOST_STEPS):
        _, risk, total = likelihood(beta)
        expected = risk * sets.until((event / total)[None])[0]
        means = from_the_end(x.T * risk)[:, sets.first[0, event]] / total[event]
        information = (x.T * expected) @ x - means @ means.T
        score = x.T @ (event - expected) - ridge @ beta
        step, before = np.linalg.solve(information + ridge, score), objective(beta)
        if step @ score < 1e-9:
            beta = beta + step
            break
        while objective(beta + step) < before:
            step /= 2
        beta = beta + step
    edf = float(np.linalg.solve(information + ridge, information).trace())
    return CoxFit(beta, -2 * likelihood(beta)[0], edf)
