"""The MMRM's design matrix D, in units that keep its Gram matrices well conditioned."""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats, dot
from semitrial.estimators.trials import Across, Trials
from semitrial.estimators.whitening import inverse_root, unit_scale

# A column that centring shrinks by this factor is constant, and is set to 0.
_ROUNDING = 1e-12


class Design(NamedTuple):
    """D holds an intercept, the treated arms' indicators, and then the strata and terms.

    The strata and terms are centred and whitened over all randomized patients, so a mean
    prediction needs only the first K coefficients. Columns that the rank does not need are zero.
    """

    columns: Floats  # (B, q, n): D'
    shared: int  # This many of the last columns have one coefficient for all visits.

    def ties(self, visits: int) -> Floats:
        """An orthonormal basis of the (J, q) coefficients that the model allows, flattened."""
        unit = np.eye(self.columns.shape[1])
        by_visit, shared = np.split(unit, [len(unit) - self.shared], axis=1)
        equal = np.full((visits, 1), visits**-0.5)
        return np.hstack([np.kron(np.eye(visits), by_visit), np.kron(equal, shared)])


def design(trials: Trials, across: Across, which: slice) -> Design:
    arms = trials.arm[which, None, :] == np.arange(1, trials.arm_count)[:, None]
    strata = trials.stratum[which, None, :] == np.arange(1, trials.stratum_count)[:, None]
    terms = trials.covariates[trials.rows[which]].mT
    is_shared = np.zeros(strata.shape[1] + terms.shape[1], dtype=bool)
    is_shared[: strata.shape[1]] = across.strata
    is_shared[strata.shape[1] :][list(across.terms)] = True

    columns = _standardised(np.concatenate([strata, terms], axis=1, dtype=float))
    by_visit, shared = _whitened(columns[:, ~is_shared]), columns[:, is_shared]
    # Each visit's own coefficients absorb what the shared columns have in common with theirs.
    shared = _whitened(shared - shared @ by_visit.mT @ by_visit)
    count, _, n = arms.shape
    parts = np.ones((count, 1, n)), arms, np.sqrt(n) * by_visit, np.sqrt(n) * shared
    return Design(np.concatenate(parts, axis=1), shared.shape[1])


def _standardised(columns: Floats) -> Floats:
    """Centred and of unit length. A second pass removes what a large mean's rounding leaves."""
    centred = columns - columns.mean(axis=2, keepdims=True)
    centred -= centred.mean(axis=2, keepdims=True)
    squares = dot(centred, centred)
    centred *= unit_scale(squares * (squares > _ROUNDING**2 * dot(columns, columns)))[:, :, None]
    return np.asarray(centred)


def _whitened(columns: Floats) -> Floats:
    if not columns.shape[1]:
        return columns
    return inverse_root(columns.mT, rescale=False).matrix @ columns
