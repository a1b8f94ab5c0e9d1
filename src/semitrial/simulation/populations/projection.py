"""Least squares on one trial's strata and terms, and the direct estimate of what they save."""

import math
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.trial.patients import Trial

_RANK_TOLERANCE = 1e-10  # of an eigenvalue


class Projection:
    def __init__(self, stratum: Ints, terms: Floats):
        self._stratum, self._sizes = stratum, np.bincount(stratum)
        x = np.array([column - self._levels(column) for column in terms.T]).reshape(-1, len(terms))
        sizes = np.sqrt(np.einsum("pn,pn->p", x, x))
        varies = sizes > _RANK_TOLERANCE * np.sqrt(np.einsum("np,np->p", terms, terms))
        x = x[varies] / sizes[varies, None]
        values, vectors = np.linalg.eigh(x @ x.T)
        kept = values > _RANK_TOLERANCE
        self._basis = (vectors[:, kept] / np.sqrt(values[kept])).T @ x
        self.parameters = len(self._sizes) + len(self._basis)

    def fitted(self, values: Floats) -> Floats:
        return np.asarray(self._levels(values) + self._basis @ values @ self._basis)

    def _levels(self, values: Floats) -> Floats:
        return np.asarray((np.bincount(self._stratum, values) / self._sizes)[self._stratum])


class Ratio(NamedTuple):
    """Of two linear models' residual variances. The saving is 1 − ratio."""

    ratio: float
    log_se: float  # from sampling error in the source trial

    def saving_between(self, z: float) -> tuple[float, float]:
        return 1 - self.ratio * math.exp(z * self.log_se), 1 - self.ratio * math.exp(
            -z * self.log_se
        )


def squared_residuals(trial: Trial, stratum: Ints, terms: Floats) -> Floats | None:
    """Of the regression on arm, strata and terms, times n/df. None without a residual df."""
    arms = trial.arm[:, None] == np.arange(1, len(trial.arms))
    model, y = Projection(stratum, np.hstack([arms, terms])), trial.outcome
    df = len(y) - model.parameters
    return (y - model.fitted(y)) ** 2 * len(y) / df if df > 0 else None


def adjusted_control_mean(trial: Trial, terms: Floats) -> float:
    """By ANCOVA: what the control arm's would be without its chance imbalance."""
    model = Projection(trial.stratum, terms)
    arms = (trial.arm == np.arange(1, len(trial.arms))[:, None]).astype(float)
    apart = np.column_stack([arm - model.fitted(arm) for arm in arms])
    return float(
        trial.outcome.mean() - arms.mean(axis=1) @ np.linalg.lstsq(apart, trial.outcome)[0]
    )


def direct_ratio(adjusted: Floats | None, reference: Floats | None) -> Ratio | None:
    if adjusted is None or reference is None or not (adjusted.any() and reference.any()):
        return None
    apart = adjusted / adjusted.mean() - reference / reference.mean()
    return Ratio(
        float(adjusted.mean() / reference.mean()), float(apart.std(ddof=1)) / len(apart) ** 0.5
    )


def residual_variances(
    model: Projection, means: Floats, noise: Floats, shares: Floats
) -> tuple[Floats, float]:
    """In a very large trial: each arm's variance about the common fit, and that fit's variance.

    `means` are the (K, patients) true ones, and `noise` each arm's variance about them.
    """
    fitted = model.fitted(shares @ means)
    return (means - fitted).var(axis=1) + noise, float(fitted.var())
