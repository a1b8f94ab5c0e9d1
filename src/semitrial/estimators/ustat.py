"""The U-statistic of Gu, Liu and Ma (2025) and its variants. docs/methods.md has the formulas.

With K = ZZ', the estimator and its variance are made of two sums over pairs of patients:

    q(u, v)  = Σ_{i≠j} K_ij  u_i v_j = (Z'u)·(Z'v) − Σ h u v
    q2(u, v) = Σ_{i≠j} K_ij² u_i v_j = ⟨Z' diag(u) Z, Z' diag(v) Z⟩ − Σ h² u v

The right-hand forms cost O(np²), and need no n × n matrix.
"""

from typing import NamedTuple

import numpy as np

from semitrial.arrays import Floats, dot
from semitrial.estimators.strata import Arm, Strata, Whitened
from semitrial.estimators.trials import StratumFit


class _Pairs(NamedTuple):
    """A pair sum at (v1, v1), (v0, v0) and (v1, v0)."""

    treated: Floats
    control: Floats
    between: Floats


class _Sums(NamedTuple):
    effect: Floats  # (C,)
    v1: Floats  # (C, m): the treated arm's outcomes, 0 elsewhere
    v0: Floats
    q: _Pairs
    q2: _Pairs


def ustat(strata: Strata) -> StratumFit:
    """Covariates centred in the stratum, outcomes centred in the arm."""
    return _with_paper_variance(strata, strata.whitened, strata.shared(_centred_sums))


def ustat_raw(strata: Strata) -> StratumFit:
    """The formulas as printed, with nothing centred."""
    z = strata.whitened_uncentred()
    return _with_paper_variance(strata, z, _sums(strata, z, centre=False))


def ustat_oracle(strata: Strata) -> StratumFit:
    """`ustat` with the population's mean and covariance of the covariates."""
    z = strata.whitened_by_population
    return _with_paper_variance(strata, z, _sums(strata, z, centre=True))


def ustat_oracle_raw(strata: Strata) -> StratumFit:
    """The paper's oracle: population moments, and outcomes not centred."""
    z = strata.whitened_by_population
    return _with_paper_variance(strata, z, _sums(strata, z, centre=False))


def ustat_leverage(strata: Strata) -> StratumFit:
    """`ustat`'s estimate, with a variance that keeps the terms of order ℓ = h/n."""
    z, sums = strata.whitened, strata.shared(_centred_sums)
    share = z.leverage / strata.n[:, None]
    q = _q(z, sums.v1, sums.v0, share * sums.v1, share * sums.v0)
    # q(u, v) + q(ℓu, v) + q(u, ℓv)
    inflated = q[:2, :2] + q[2:, :2] + q[:2, 2:]
    sums = sums._replace(q=_Pairs(inflated[0, 0], inflated[1, 1], inflated[0, 1]))
    variance = _variance(strata, sums, z.leverage * (1 - share), ddof=1)
    return StratumFit(sums.effect, variance, strata.mean_difference)


def _with_paper_variance(strata: Strata, z: Whitened, sums: _Sums) -> StratumFit:
    variance = _variance(strata, sums, z.leverage, ddof=0)
    return StratumFit(sums.effect, variance, strata.mean_difference)


def _centred_sums(strata: Strata) -> _Sums:
    return _sums(strata, strata.whitened, centre=True)


def _sums(strata: Strata, z: Whitened, centre: bool) -> _Sums:
    """t = d − q(A−π, v1) / (n(n−1)π²) + q(π−A, v0) / (n(n−1)(1−π)²), and the sums that V needs."""
    n, pi, treated, control = strata.n, strata.pi, strata.treated, strata.control
    v1, v0 = (
        arm.centred(strata.y) if centre else arm.member * strata.y for arm in (treated, control)
    )
    q = _q(z, v1, v0, treated.member - pi[:, None])
    correction = (q[2, 0] / pi**2 + q[2, 1] / (1 - pi) ** 2) / (n * (n - 1))

    m1, m0 = _weighted_gram(z, treated, v1), _weighted_gram(z, control, v0)
    hv1, hv0 = z.leverage * v1, z.leverage * v0
    q2 = _Pairs(dot(m1, m1) - dot(hv1, hv1), dot(m0, m0) - dot(hv0, hv0), dot(m1, m0))
    effect = strata.mean_difference - correction
    return _Sums(effect, v1, v0, _Pairs(q[0, 0], q[1, 1], q[0, 1]), q2)


def _variance(strata: Strata, sums: _Sums, h: Floats, ddof: int) -> Floats:
    """V = S(y) − (what the covariates explain) + (the cost of estimating p slopes)/(n−1)."""
    n, pi, n1, n0 = strata.n, strata.pi, strata.treated.size, strata.control.size
    pairs = _Pairs(n1 * (n1 - 1), n0 * (n0 - 1), n1 * n0)
    odds = pi / (1 - pi)
    explained = (
        sums.q.treated / pairs.treated / odds
        + sums.q.control / pairs.control * odds
        + 2 * sums.q.between / pairs.between
    )
    cost = (
        (1 - pi) / pi**2 * dot(h, sums.v1**2) / n1
        + sums.q2.treated / pairs.treated / odds**2
        + pi / (1 - pi) ** 2 * dot(h, sums.v0**2) / n0
        + sums.q2.control / pairs.control * odds**2
        - 2 * sums.q2.between / pairs.between
    )
    return strata.spread(strata.y, ddof) - explained + cost / (n - 1)


def _q(z: Whitened, *vectors: Floats) -> Floats:
    """q between every two of k vectors of shape (C, m), as (k, k, C)."""
    stacked = np.stack(vectors, axis=1)
    projected = stacked @ z.zt.mT
    q = projected @ projected.mT - (stacked * z.leverage[:, None, :]) @ stacked.mT
    return q.transpose(1, 2, 0)


def _weighted_gram(z: Whitened, arm: Arm, v: Floats) -> Floats:
    """Z' diag(v) Z for a v that is 0 outside the arm, flattened to (C, p²)."""
    zt = z.zt[:, :, arm.slots]
    return ((zt * v[:, None, arm.slots]) @ zt.mT).reshape(len(zt), -1)
