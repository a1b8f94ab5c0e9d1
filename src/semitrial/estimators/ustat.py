"""The U-statistic of Gu, Liu and Ma (2025) and its variants. docs/methods.md has the formulas.

With K = ZZ', the estimator and its variance are made of two sums over pairs of patients:

    q(u, v)  = Σ_{i≠j} K_ij  u_i v_j = (Z'u)·(Z'v) − Σ h u v
    q2(u, v) = Σ_{i≠j} K_ij² u_i v_j = ⟨Z' diag(u) Z, Z' diag(v) Z⟩ − Σ h² u v

The right-hand forms cost O(np²), and need no n × n matrix.
"""

from typing import NamedTuple

from semitrial.base.arrays import Floats, dot
from semitrial.estimators.strata import Strata
from semitrial.estimators.trials import StratumFit
from semitrial.estimators.whitened import Whitened


class _Pairs(NamedTuple):
    """A pair sum at (v1, v1), (v0, v0) and (v1, v0)."""

    treated: Floats
    control: Floats
    between: Floats


class _Vector(NamedTuple):
    """A value v for each patient, with the two products that q needs."""

    v: Floats  # (C, m)
    hv: Floats  # (C, m)
    zv: Floats  # (C, p): Z'v


class _Sums(NamedTuple):
    effect: Floats  # (C,)
    v1: _Vector  # the treated arm's outcomes, 0 elsewhere
    v0: _Vector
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
    v1, v0 = sums.v1, sums.v0
    lv1 = _vector(z, share * v1.v, strata.treated.slots)
    lv0 = _vector(z, share * v0.v, strata.control.slots)
    # q(u, v) + q(ℓu, v) + q(u, ℓv)
    q = _Pairs(
        sums.q.treated + 2 * _q(lv1, v1),
        sums.q.control + 2 * _q(lv0, v0),
        sums.q.between + _q(lv1, v0) + _q(v1, lv0),
    )
    variance = _variance(strata, sums._replace(q=q), z.leverage * (1 - share), ddof=1)
    return StratumFit(sums.effect, variance, strata.mean_difference)


def _with_paper_variance(strata: Strata, z: Whitened, sums: _Sums) -> StratumFit:
    variance = _variance(strata, sums, z.leverage, ddof=0)
    return StratumFit(sums.effect, variance, strata.mean_difference)


def _centred_sums(strata: Strata) -> _Sums:
    return _sums(strata, strata.whitened, centre=True)


def _sums(strata: Strata, z: Whitened, centre: bool) -> _Sums:
    """t = d − q(A−π, v1) / (n(n−1)π²) + q(π−A, v0) / (n(n−1)(1−π)²), and the sums that V needs."""
    n, pi = strata.n, strata.pi
    v1, v0 = (
        _vector(z, arm.centred(strata.y) if centre else arm.member * strata.y, arm.slots)
        for arm in strata.arms
    )
    excess = _vector(z, strata.treated.member - pi[:, None] * strata.present, slice(None))  # A − π
    correction = (_q(excess, v1) / pi**2 + _q(excess, v0) / (1 - pi) ** 2) / (n * (n - 1))

    m1 = z.gram(v1.v, strata.treated.slots).reshape(len(n), -1)
    m0 = z.gram(v0.v, strata.control.slots).reshape(len(n), -1)
    q = _Pairs(_q(v1, v1), _q(v0, v0), _q(v1, v0))
    q2 = _Pairs(dot(m1, m1) - dot(v1.hv, v1.hv), dot(m0, m0) - dot(v0.hv, v0.hv), dot(m1, m0))
    return _Sums(strata.mean_difference - correction, v1, v0, q, q2)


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
        (1 - pi) / pi**2 * dot(h, sums.v1.v**2) / n1
        + sums.q2.treated / pairs.treated / odds**2
        + pi / (1 - pi) ** 2 * dot(h, sums.v0.v**2) / n0
        + sums.q2.control / pairs.control * odds**2
        - 2 * sums.q2.between / pairs.between
    )
    return strata.spread(strata.y, ddof) - explained + cost / (n - 1)


def _vector(z: Whitened, v: Floats, slots: slice) -> _Vector:
    return _Vector(v, z.leverage * v, z.project(v, slots))


def _q(u: _Vector, v: _Vector) -> Floats:
    return dot(u.zv, v.zv) - dot(u.hv, v.v)
