"""The restricted likelihood of an unstructured Σ, its derivatives, and its maximum.

The parameters are the coefficients of E_r = e_i·e_j' + e_j·e_i', for i ≤ j. Σ is linear in them.
V is the covariance of all the outcomes, and V_r its derivative.
"""

from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, diagonal_matrices, dot
from semitrial.estimators.repeated.patterns import Grams, flat
from semitrial.estimators.whitening import cholesky, cholesky_root, invert_lower

# These three bound the squared length of a step, in standard errors.
_NEAR = 10.0  # Newton's method takes over from Fisher scoring.
_CONVERGED = 1e-10
_STALLED = 1e-7  # A step this short that has stopped shrinking is rounding error.

_MOST_STEPS = 100
_APPROXIMATE_STEPS = 15  # A fit that takes longer is given the exact information.
_SINGULAR = 1e-8  # the least share of a visit's variance that the earlier ones must leave
_FLAT = 1e7  # A direction with this many times too little information is not determined.
_NULL = 1e-10  # an eigenvalue of X'X, over n, that counts as 0
_CHUNK_VALUES = 2_000_000


class Problem(NamedTuple):
    """B regressions. Their (J, q) coefficients are flattened, visit by visit."""

    grams: Grams
    ties: Floats  # (Jq, m): a basis of the coefficients that the model allows
    null: Floats  # (B, Jq, Jq): the projection on those that the data leave open

    def take(self, which: Ints | Bools) -> Self:
        return self._replace(grams=self.grams.take(which), null=self.null[which])


def problem(grams: Grams, ties: Floats) -> Problem:
    gram = _restricted(grams.kronecker(grams.seen[..., None] * np.eye(grams.seen.shape[2])), ties)
    null = null_projection(gram / grams.counts.sum(axis=1)[:, None, None])
    return Problem(grams, ties, _restricted(null, ties.T))


def null_projection(gram: Floats) -> Floats:
    """The projection on the null space of each of (C, p, p) Gram matrices, of order 1."""
    is_zero = np.diagonal(gram, axis1=1, axis2=2) == 0
    null = diagonal_matrices(1.0 * is_zero)
    _, safe = cholesky_root(gram, 1.0 * ~is_zero)
    values, vectors = np.linalg.eigh(gram[~safe])
    null[~safe] = (vectors * (values < _NULL)[:, None, :]) @ vectors.mT
    return null


def inverse(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses and log determinants. Both are NaN unless the matrix is positive definite."""
    with np.errstate(all="ignore"):
        lower = cholesky(matrices.reshape(-1, *matrices.shape[-2:]))
        log_determinant = 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        root = invert_lower(lower)
        # The copy keeps NumPy from BLAS's symmetric routine, which is slow on small matrices.
        inverses = root.mT @ root.copy()
    return inverses.reshape(matrices.shape), log_determinant.reshape(matrices.shape[:-2])


def precisions(sigma: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """P_k, the inverse of pattern k's block of Σ padded with zeros, and the block's log det."""
    both = seen[..., :, None] * seen[..., None, :]
    inverses, log_determinant = inverse(np.where(both, sigma[:, None], np.eye(seen.shape[2])))
    return inverses * both, log_determinant


class Likelihood:
    """Generalised least squares at one Σ for each trial, and the derivatives there."""

    def __init__(self, problem: Problem, sigma: Floats):
        self.grams = grams = problem.grams
        self.sigma, (count, _, visits, q) = sigma, grams.yd.shape
        self.precision, self._log_blocks = precisions(sigma, grams.seen)  # P, (B, G, J, J)
        # Adding `null` gives a generalised inverse, and nothing estimable depends on which.
        normal = grams.kronecker(self.precision) + problem.null
        phi, self._log_normal = inverse(_restricted(normal, problem.ties))
        self.phi = _restricted(phi, problem.ties.T)  # Φ = (X'V⁻¹X)⁻, (B, Jq, Jq)
        weighted = _total_product(self.precision, grams.yd)  # X'V⁻¹y
        self.beta = apply(self.phi, flat(weighted)).reshape(count, visits, q)

    @cached_property
    def _residual_by_design(self) -> Floats:
        """e'D in each pattern. P's zeros hide its rows at the missing visits."""
        return self.grams.yd - self.beta[:, None] @ self.grams.dd

    @cached_property
    def _squares(self) -> Floats:
        """S_k = e'e in each pattern."""
        beta = self.beta[:, None]
        return self.grams.yy - beta @ self.grams.yd.mT - self._residual_by_design @ beta.mT

    @cached_property
    def _observed_squares(self) -> Floats:
        """P·S·P."""
        return self.precision @ self._squares @ self.precision

    @cached_property
    def _leverage(self) -> Floats:
        """P·H·P, where H_k = Σ_i X_i·Φ·X_i' is what the fit takes off S_k on average."""
        return self.precision @ self.grams.traces(self.phi) @ self.precision

    @cached_property
    def _expected_squares(self) -> Floats:
        """P·(n_k·Σ − H)·P, the expectation of P·S·P."""
        return self.grams.counts[:, :, None, None] * self.precision - self._leverage

    def deviance(self) -> Floats:
        """log|V| + log|X'V⁻¹X| + e'V⁻¹e: minus twice the restricted log likelihood."""
        distance = dot(flat(self.precision), flat(self._squares))
        by_pattern = self.grams.counts * self._log_blocks + distance
        return np.asarray(by_pattern.sum(axis=1) + self._log_normal)

    def score(self) -> Floats:
        i, j = _entries(self.sigma.shape[1])
        return np.asarray((self._observed_squares - self._expected_squares).sum(axis=1)[:, i, j])

    def scoring_information(self) -> Floats:
        """An upper bound of Fisher's information, which it equals if nothing is missing."""
        return self._paired_traces(self._expected_squares / 2)

    def information(self, exact: bool) -> Floats:
        """The observed information, (B, R, R).

        Its term tr(Φ·A_r·Φ·A_s) is small but costly. Unless `exact`, Σ_k tr(E_r·P·E_s·PHP) stands
        for it, which is the same if nothing is missing.
        """
        squares = self._observed_squares - self._expected_squares / 2
        moved = self.derivatives(self._residual_by_design)  # X'V⁻¹·V_r·V⁻¹e
        through_beta = moved @ self.phi @ moved.mT
        if not exact:
            return self._paired_traces(squares) - through_beta
        return self._paired_traces(squares + self._leverage / 2) - through_beta - self._costly() / 2

    def parameter_covariance(self, exact: bool) -> tuple[Floats, Bools]:
        """W, the inverse of the observed information, and whether Σ is a strict maximum.

        The information is measured against what known means would give, which has no units.
        """
        w, _ = inverse(self.information(exact))
        known = self._paired_traces(self.grams.counts[:, :, None, None] * self.precision / 2)
        return w, dot(flat(w), flat(known)) < _FLAT

    def derivatives(self, by_design: Floats) -> Floats:
        """X'V⁻¹·V_r·V⁻¹v, (B, R, Jq), for a vector v given as its v'D in each pattern."""
        count, _, visits, q = by_design.shape
        i, j = _entries(visits)
        sums = flat(self.precision).mT @ flat(self.precision @ by_design)
        sums = sums.reshape(count, visits, visits, visits, q).swapaxes(2, 3)
        return flat(sums[:, i, j] + sums[:, j, i])

    def _paired_traces(self, matrices: Floats) -> Floats:
        """Σ_k tr(E_r·P_k·E_s·M_k), (B, R, R)."""
        sums = flat(flat(self.precision).mT @ flat(matrices))
        return np.asarray(sums.take(_trace_positions(self.sigma.shape[1]), axis=1).sum(axis=1))

    def _costly(self) -> Floats:
        """tr(Φ·A_r·Φ·A_s), where A_r = X'V⁻¹·V_r·V⁻¹X. A few r at a time bound the memory."""
        i, j = _entries(self.sigma.shape[1])
        rows = np.moveaxis(self.precision, 2, 0)
        step = max(_CHUNK_VALUES // max(self.precision.size, self.phi.size), 1)
        parts = []
        for start in range(0, len(i), step):
            r = slice(start, start + step)
            half = self.grams.kronecker(rows[i[r], ..., :, None] * rows[j[r], ..., None, :])
            traces = self.grams.traces(self.phi @ (half + half.mT) @ self.phi)
            parts.append(2 * _total_product(self.precision, traces @ self.precision)[..., i, j])
        return np.concatenate(parts).swapaxes(0, 1)


def maximise(problem: Problem, start: Floats, wanted: Bools, warm: bool) -> tuple[Floats, Bools]:
    """Each wanted trial's REML estimate of Σ and whether it converged. The others keep `start`.

    Each trial takes its own steps and stops by itself, so its batch does not affect it. A step
    that lowers the likelihood or leaves Σ singular is halved. A `warm` start is near the maximum.
    """
    estimate, converged = start.copy(), np.zeros(len(start), dtype=bool)
    active = np.flatnonzero(wanted)
    problem, sigma = problem if wanted.all() else problem.take(active), start[active]
    step, least = np.zeros_like(sigma), np.full(len(active), np.inf)
    length = np.full(len(active), _NEAR if warm else np.inf)
    rounding = 1e-9 * problem.grams.counts.sum(axis=1)
    for taken in range(_MOST_STEPS):
        if not len(active):
            break
        step = _shortened(sigma, step)
        with np.errstate(all="ignore"):
            here = Likelihood(problem, sigma + step)
            deviance = here.deviance()
            proposal, proposed = _step(here, length <= _NEAR, exact=taken >= _APPROXIMATE_STEPS)
        accepted = deviance <= least + rounding
        done = accepted & ((proposed < _CONVERGED) | ((length <= proposed) & (proposed < _STALLED)))
        sigma = np.where(accepted[:, None, None], here.sigma, sigma)
        step = np.where(accepted[:, None, None], proposal, step / 2)
        least, length = np.where(accepted, deviance, least), np.where(accepted, proposed, length)
        estimate[active[done]], converged[active[done]] = (sigma + step)[done], True

        going = ~done & np.isfinite(length) & _is_regular(sigma, 10 * _SINGULAR)
        if not going.all():
            problem, active, rounding = problem.take(going), active[going], rounding[going]
            sigma, step, least, length = sigma[going], step[going], least[going], length[going]
    return estimate, converged


def _step(here: Likelihood, is_near: Bools, exact: bool) -> tuple[Floats, Floats]:
    """The change in Σ, and its squared length in standard errors."""
    score = here.score()
    change = np.full(score.shape, np.nan)
    if is_near.any():
        change[is_near] = apply(inverse(here.information(exact)[is_near])[0], score[is_near])
    # Far from the maximum, the observed information misleads or is not positive definite.
    if (is_far := ~np.isfinite(change).all(axis=1)).any():
        change[is_far] = apply(inverse(here.scoring_information()[is_far])[0], score[is_far])
    i, j = _entries(here.sigma.shape[1])
    upper = np.zeros(here.sigma.shape)
    upper[:, i, j] = change
    return upper + upper.mT, dot(change, score)


def _shortened(sigma: Floats, step: Floats) -> Floats:
    """Halve each step until it leaves Σ positive definite."""
    for _ in range(60):
        if (is_regular := _is_regular(sigma + step, _SINGULAR)).all():
            break
        step = np.where(is_regular[:, None, None], step, step / 2)
    return step


def _is_regular(sigma: Floats, least_share: float) -> Bools:
    with np.errstate(all="ignore"):
        left = np.diagonal(cholesky(sigma) ** 2 / sigma, axis1=1, axis2=2)
    return np.asarray((left > least_share).all(axis=1))


def entry_covariance(covariance: Floats, visits: int) -> Floats:
    """The parameters' (B, R, R) covariance as that of Σ's entries, (B, J, J, J, J)."""
    i, j = _entries(visits)
    position, weight = np.empty((visits, visits), dtype=np.intp), 1 + np.eye(visits)
    position[i, j] = position[j, i] = np.arange(len(i))
    entries = covariance[:, position[:, :, None, None], position]
    return np.asarray(entries * np.multiply.outer(weight, weight))


def _restricted(matrices: Floats, basis: Floats) -> Floats:
    """basis'·M·basis. A square basis is the identity, since no coefficients are tied."""
    return matrices if basis.shape[0] == basis.shape[1] else basis.T @ matrices @ basis


def _total_product(precision: Floats, matrices: Floats) -> Floats:
    """Σ_k P_k·M_k, as one product."""
    count, patterns, visits, _ = precision.shape
    stacked = matrices.reshape(*matrices.shape[:-3], patterns * visits, matrices.shape[-1])
    return precision.reshape(count, patterns * visits, visits).mT @ stacked


@cache
def _entries(visits: int) -> tuple[Ints, Ints]:
    i, j = np.triu_indices(visits)
    return i, j


@cache
def _trace_positions(visits: int) -> Ints:
    """Where the four terms of each tr(E_r·P·E_s·M) stand among the products P[a,b]·M[c,d]."""
    i, j = _entries(visits)
    terms = [
        np.ravel_multi_index((a[:, None], b, c[:, None], d), (visits,) * 4)
        for a, c in ((i, j), (j, i))
        for b, d in ((i, j), (j, i))
    ]
    return np.stack(terms)
