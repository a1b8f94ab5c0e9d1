"""Tests of several arms against one control that keep the chance of any false claim to the level.

Statistics are (…, T), for T treated arms. A NaN is a failed analysis, and rejects nothing.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from semitrial.analysis.estimation import Estimation
from semitrial.analysis.inference import critical_values
from semitrial.base.arrays import Bools, Floats

NONE, HOLM, DUNNETT = ADJUSTMENTS = ("none", "holm", "dunnett")
_NODES = 201  # of each trapezoid rule, whose error falls exponentially for these smooth integrands


def holm(p_values: Floats) -> Floats:
    """Holm's adjusted p-values."""
    order = np.argsort(p_values, axis=-1)  # NaN last
    stepped = np.take_along_axis(p_values, order, -1) * np.arange(p_values.shape[-1], 0, -1)
    adjusted = np.empty(p_values.shape)
    np.put_along_axis(adjusted, order, np.maximum.accumulate(stepped, axis=-1), -1)
    return np.minimum(adjusted, 1)


def dunnett(statistic: float, df: float, shares: Sequence[float], two_sided: bool = True) -> float:
    """The chance, with no effect in any arm, that some arm's statistic is at least this extreme.

    Given the control's error z and the ratio s of the standard errors to the true ones, the arms
    are independent. Their correlations are those of the arms' `shares`, the control first.
    """
    from scipy.special import ndtr

    if math.isnan(statistic):
        return math.nan
    z, log_s, weights = np.linspace(-9, 9, _NODES), np.zeros(1), np.ones(1)
    if math.isfinite(df):
        log_s = np.linspace(-30 / df - 6 / math.sqrt(df), 6 / math.sqrt(df), _NODES)
        weights = np.exp(df * (log_s - np.expm1(2 * log_s) / 2))
    loading = np.sqrt(np.divide(shares[1:], np.add(shares[1:], shares[0])))[:, None, None]
    limit = np.exp(log_s)[:, None] * (abs(statistic) if two_sided else statistic)
    signs, spread = (1, -1) if two_sided else (1,), np.sqrt(1 - loading**2)
    tails = sum(ndtr((sign * loading * z - limit) / spread) for sign in signs)
    any_beyond = -np.expm1(np.log1p(-np.minimum(tails, 1 - 1e-16)).sum(axis=0))
    return float(np.average(any_beyond, weights=np.outer(weights, np.exp(-(z**2) / 2))))


def rejected(
    statistics: Floats, df: Floats, level: float, method: str, shares: Sequence[float], side: int
) -> Bools:
    """`side` is 0 for two-sided tests, or the sign of the claim in tests at half their size."""
    beyond = side * statistics if side else np.abs(statistics)
    if method == HOLM:
        from scipy.special import stdtr

        return holm(2 * stdtr(df, -beyond)) < 1 - level
    if method == NONE or np.isnan(df).all():
        return beyond > critical_values(level, df)
    # The critical value is nearly linear in 1/df, so a few exact ones serve all the trials.
    knots = np.unique(np.linspace(np.nanmin(1 / df), np.nanmax(1 / df), 5)).tolist()
    exact = [dunnett_critical(level, 1 / k if k else math.inf, (*shares,), not side) for k in knots]
    return np.asarray(beyond > np.interp(1 / df, knots, exact))


@cache
def dunnett_critical(level: float, df: float, shares: tuple[float, ...], two_sided: bool) -> float:
    from scipy.optimize import brentq

    size = (1 - level) / (1 if two_sided else 2)
    bonferroni = float(critical_values(1 - (1 - level) / len(shares), df))
    return float(brentq(lambda t: dunnett(t, df, shares, two_sided) - size, 0, bonferroni))


def _implied_shares(covariance: Floats, is_usable: Bools, shares: Sequence[float]) -> list[float]:
    """The shares whose correlations are nearest to a model's own, as in Hsu's one-factor method.

    Two or three treated arms can usually be matched exactly. A failed arm keeps its real share.
    """
    loading = np.sqrt(np.divide(shares[1:], np.add(shares[1:], shares[0])))
    usable, se = np.flatnonzero(is_usable), np.sqrt(np.abs(covariance.diagonal()))
    for arm in np.tile(usable, 200) if len(usable) > 1 else ():
        others = usable[usable != arm]
        correlations, known = covariance[arm, others] / (se[arm] * se[others]), loading[others]
        loading[arm] = np.clip(correlations @ known / (known @ known), 1e-3, 0.99)
    return [1.0, *(loading**2 / (1 - loading**2))]


def dunnett_tests(
    fit: Estimation, shares: Sequence[float], bound: float, side: int
) -> list[dict[str, float]]:
    """One trial's adjusted p-values, for each treated arm. A `side` adds the test of the bound."""
    tests = []
    if fit.model:
        shares = _implied_shares(fit.model.covariance, fit.model.failure == "", shares)
    for statistic, beyond, df in zip(
        fit.statistic()[0], fit.statistic(bound)[0], fit.effects.df[0], strict=True
    ):
        tests.append({"p_dunnett": dunnett(statistic, df, shares)})
        if side:
            tests[-1]["p_noninferiority_dunnett"] = dunnett(side * beyond, df, shares, False)
    return tests
