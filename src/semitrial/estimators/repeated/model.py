"""Fit the MMRM to a group of trials: their units, their failures and their coefficients."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, apply, diagonal_matrices, reciprocal
from semitrial.estimators.failures import CONFOUNDED
from semitrial.estimators.repeated import failures, reml
from semitrial.estimators.repeated.design import design
from semitrial.estimators.repeated.patterns import Patterns, flat
from semitrial.estimators.trials import ROUNDING, Across, Trials, texts

_EXACT_FIT = 1e-9  # Residuals this small beside the outcome's spread are rounding error.
_ESTIMABLE = 1e-8


def outcomes_by_visit(trials: Trials) -> Floats:
    """(B, n, J), with NaN where a visit is missing. The target visit is the last."""
    records: Array = trials.outcome
    return records["visits"]


class Model:
    """The MMRM in some of the trials. The numbers of a failed trial mean nothing.

    Gram matrices lose the digits that the outcome shares with its predictors. So the outcome is
    split into centre + D·offset + scale·y by least squares, and the model is fitted to `y`.
    """

    def __init__(self, trials: Trials, across: Across, which: slice = slice(None)):
        outcome = outcomes_by_visit(trials)[which].astype(float)
        seen, self.arm_count = ~np.isnan(outcome), trials.arm_count
        count, _, visits = outcome.shape
        columns = design(trials, across, which)
        self.d, self.patterns = columns.columns.mT, Patterns(seen)
        per_seen = reciprocal(seen.sum(axis=1))

        def mean(values: Floats) -> Floats:
            return np.asarray(np.einsum("bnj->bj", values) * per_seen)

        outcome[~seen] = 0
        self.centre = centre = mean(outcome)
        centred = (outcome - centre[:, None]) * seen
        first = reml.problem(self.patterns.grams(self.d, centred), columns.ties(visits))
        identity = np.tile(np.eye(visits), (count, 1, 1))
        least_squares = reml.Likelihood(first, identity)
        residuals = (centred - self.d @ least_squares.beta.mT) * seen
        self.offset = least_squares.beta  # (B, J, q)

        leverage = np.diagonal(first.grams.traces(least_squares.phi), axis1=2, axis2=3)
        df = seen.sum(axis=1) - (leverage * first.grams.seen).sum(axis=1)
        variance, spread = mean(residuals**2), mean(centred**2)
        rounding = _EXACT_FIT**2 * spread + (ROUNDING * centre) ** 2
        is_member = trials.arm[which, None] == np.arange(self.arm_count)[:, None]
        # How far each of the target visit's coefficients is left open by the data.
        unknown = np.diagonal(first.null, axis1=1, axis2=2).reshape(count, visits, -1)[:, -1]
        self.has_unseen_level: Bools = unknown[:, 0] > _ESTIMABLE
        reasons = {
            failures.UNSEEN_ARM: (is_member & seen[:, None, :, -1]).sum(axis=2) < 2,
            failures.UNPAIRED_VISITS: flat(first.grams.pairs) == 0,
            failures.SATURATED_VISIT: df < 1e-4,
            CONFOUNDED: unknown[:, 1 : self.arm_count] > _ESTIMABLE,
            failures.CONSTANT_VISIT: np.minimum(variance, spread) <= rounding,
        }
        self.failure = texts(count)
        for reason, where in reversed(reasons.items()):
            self.failure[where.any(axis=1)] = reason
        is_sound = self.failure == ""

        variance[~is_sound] = 1
        # Visits that share a coefficient must share their unit.
        unit = variance.mean(axis=1, keepdims=True) if columns.shared else variance
        self.scale = np.broadcast_to(np.sqrt(unit), variance.shape)  # (B, J)
        self.y = residuals / self.scale[:, None]
        self.problem = first._replace(grams=self.patterns.grams(self.d, self.y))
        start = diagonal_matrices(variance / unit)
        sigma, converged = reml.maximise(self.problem, start, is_sound, warm=False)
        self.fit = reml.Likelihood(self.problem, sigma)
        with np.errstate(all="ignore"):
            self.parameter_covariance, is_maximum = self.fit.parameter_covariance(exact=True)
        self.failure[is_sound & ~(converged & is_maximum)] = failures.NOT_CONVERGED

    @cached_property
    def completion(self) -> Floats:
        """The (B, Jq, Jq) map that settles the coefficients which the data leave open.

        Of all the equally good fits it takes the one whose predictions vary least between the
        patients. A stratum that is unseen at a visit so gets the average of the other patients.
        """
        null, (_, visits, q) = self.problem.null, self.offset.shape
        is_term = np.tile(np.arange(q) >= self.arm_count, visits)
        completion = np.tile(np.eye(visits * q), (len(null), 1, 1))
        # A coefficient that is open on its own is already 0.
        mixed = np.count_nonzero(null, axis=(1, 2)) > np.count_nonzero(null == 1, axis=(1, 2))
        null = null[mixed]
        values, vectors = np.linalg.eigh((null * is_term) @ null)
        weights = reciprocal(values * (values > _ESTIMABLE))
        completion[mixed] -= (vectors * weights[:, None, :]) @ vectors.mT @ (null * is_term)
        return completion

    @cached_property
    def coefficients(self) -> Floats:
        """(B, J, q), in the outcome's units."""
        beta = self.offset + self.scale[:, :, None] * self.fit.beta
        beta = apply(self.completion, flat(beta)).reshape(beta.shape)
        beta[:, :, 0] += self.centre
        return beta

    @property
    def effects(self) -> Floats:
        """Each arm's difference from the control at each visit, (B, J, K)."""
        return self.coefficients[:, :, : self.arm_count] * (np.arange(self.arm_count) > 0)

    @property
    def under_control(self) -> Floats:
        """Each patient's fitted mean at each visit under the control, (B, n, J)."""
        terms = self.d[:, :, self.arm_count :] @ self.coefficients[:, :, self.arm_count :].mT
        return terms + self.coefficients[:, None, :, 0]


class MmrmFit(NamedTuple):
    """The fitted model in the outcome's units. The numbers of a failed trial mean nothing."""

    sigma: Floats  # (B, J, J)
    means: Floats  # (B, K, n, J): each patient's mean at each visit, under each arm
    failure: Array  # (B,): the reason, or ""


def fit_mmrm(trials: Trials, across: Across) -> MmrmFit:
    model = Model(trials, across)
    sigma = model.fit.sigma * model.scale[:, :, None] * model.scale[:, None, :]
    means = model.under_control[:, None] + model.effects.mT[:, :, None]
    return MmrmFit(sigma, means, model.failure)
