"""The U-statistic of Gu, Liu and Ma (2025) and its variants. docs/methods.md has the formulas.

With K = ZZ', the estimator and its variance are made of two sums over pairs of patients:

    q(u, v)  = Σ_{i≠j} K_ij  u_i v_j = (Z'u)·(Z'v) − Σ h u v
    q2(u, v) = Σ_{i≠j} K_ij² u_i v_j = ⟨Z' diag(u) Z, Z' diag(v) Z⟩ − Σ h² u v

The right-hand forms cost O(np²), and need no n × n matrix. The arms share no patient, so one
array v holds every arm's v_a, and the last sums vanish between two arms.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats, diagonal_matrices, dot
from semitrial.estimators.by_stratum.strata import Strata, StratumFit
from semitrial.estimators.by_stratum.whitened import Whitened
from semitrial.estimators.whitening import cholesky_root


class _Sums(NamedTuple):
    means: Floats  # (C, K): t
    v: Floats  # (C, m)
    zv: Floats  # (C, K, p): Z'v_a
    q: Floats  # (C, K, K): q(v_a, v_b)
    q2: Floats  # (C, K, K)


def ustat(strata: Strata) -> StratumFit:
    """Covariates centred in the stratum, outcomes centred in the arm."""
    return _fit(strata, strata.shared(_centred_sums), strata.whitened.leverage, ddof=0)


def ustat_raw(strata: Strata) -> StratumFit:
    """The formulas as printed, with nothing centred."""
    z = strata.whitened_uncentred()
    return _fit(strata, _sums(strata, z, strata.y), z.leverage, ddof=0)


def ustat_oracle(strata: Strata) -> StratumFit:
    """`ustat` with the population's mean and covariance of the covariates."""
    z = strata.whitened_by_population
    return _fit(strata, _sums(strata, z, strata.deviations), z.leverage, ddof=0)


def ustat_oracle_raw(strata: Strata) -> StratumFit:
    """The paper's oracle: population moments, and outcomes not centred."""
    z = strata.whitened_by_population
    return _fit(strata, _sums(strata, z, strata.y), z.leverage, ddof=0)


def ustat_leverage(strata: Strata) -> StratumFit:
    """`ustat`'s estimate, with a variance that keeps the terms of order h/n. Here K² = nK."""
    z, sums = strata.whitened, strata.shared(_centred_sums)
    return _with_leverage_variance(strata, z, sums, sums.q, z.leverage)


def ustat_shrunk(strata: Strata) -> StratumFit:
    """K = X(Σ + λI)⁻¹X' on standardised X, with λ = p over the smallest arm's size."""
    scale = strata.column_scale
    penalty = np.count_nonzero(scale, axis=1) / strata.sizes.min(axis=1)
    correlation = scale[:, :, None] * strata.gram * scale[:, None, :]
    varies = (scale > 0).astype(float)
    (root, _), _ = cholesky_root(correlation + diagonal_matrices(penalty[:, None] * varies), varies)
    z = strata.whitened_by(root * scale[:, None, :])
    sums = _sums(strata, z, strata.deviations)

    spread = root @ correlation @ root.mT  # Z'Z/n, so that K²/n = Z·spread·Z'
    diagonal = z.quadratic(spread)
    q = sums.zv @ spread @ sums.zv.mT - diagonal_matrices(strata.totals(diagonal * sums.v**2))
    return _with_leverage_variance(strata, z, sums, q, diagonal)


def _with_leverage_variance(
    strata: Strata, z: Whitened, sums: _Sums, square_q: Floats, square_diagonal: Floats
) -> StratumFit:
    """With G as K less its diagonal, V takes 2G − G²/n for K in q, and diag(G²)/n for h.

    G²/n is K²/n − ℓK − Kℓ + ℓh, where ℓ = h/n. The last two arguments are q and h for K²/n.
    """
    h = z.leverage
    lv = h / strata.n[:, None] * sums.v
    q_lv = _project(strata, z, lv) @ sums.zv.mT - diagonal_matrices(strata.totals(h * lv * sums.v))
    q = 2 * sums.q - square_q + q_lv + q_lv.mT
    return _fit(strata, sums._replace(q=q), square_diagonal - h**2 / strata.n[:, None], ddof=1)


def _centred_sums(strata: Strata) -> _Sums:
    return _sums(strata, strata.whitened, strata.deviations)


def _sums(strata: Strata, z: Whitened, v: Floats) -> _Sums:
    """t_a = ȳ_a − q(A_a − π_a, v_a) / (n(n−1)π_a²), and the sums that V needs."""
    n, pi = strata.n[:, None], strata.pi
    zv, hv = _project(strata, z, v), z.leverage * v
    members = _project(strata, z, strata.present)
    excess = members - pi[:, :, None] * members.sum(axis=1, keepdims=True)  # Z'(A_a − π_a)
    correction = (dot(excess, zv) - (1 - pi) * strata.totals(hv)) / (n * (n - 1) * pi**2)

    q = zv @ zv.mT - diagonal_matrices(strata.totals(hv * v))
    grams = [z.gram(v, arm.slots).reshape(len(n), -1) for arm in strata.arms]
    q2 = -diagonal_matrices(strata.totals(hv * hv))
    for a, b in combinations_with_replacement(range(len(grams)), 2):
        q2[:, a, b] = q2[:, b, a] = q2[:, a, b] + dot(grams[a], grams[b])
    return _Sums(strata.outcome_means - correction, v, zv, q, q2)


def _fit(strata: Strata, sums: _Sums, h: Floats, ddof: int) -> StratumFit:
    """V_aa = var(y | a)/π_a − (what the terms explain) + (the cost of their slopes)/(n−1)."""
    n, pi, sizes = strata.n[:, None], strata.pi, strata.sizes
    odds, pairs, a = (1 - pi) / pi, sizes * (sizes - 1), np.arange(pi.shape[1])
    explained = odds * sums.q[:, a, a] / pairs
    cost = odds / pi * strata.totals(h * sums.v**2) / sizes + odds**2 * sums.q2[:, a, a] / pairs

    covariance = (sums.q + sums.q2 / (n[:, :, None] - 1)) / (sizes[:, :, None] * sizes[:, None, :])
    covariance[:, a, a] = strata.outcome_variance(ddof) / pi - explained + cost / (n - 1)
    return StratumFit(sums.means, covariance, strata.outcome_means)


def _project(strata: Strata, z: Whitened, v: Floats) -> Floats:
    """Z'v_a for each arm, (C, K, p)."""
    return np.stack([z.project(v, arm.slots) for arm in strata.arms], axis=1)
