"""The covariance of standardised arm means."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats, apply, diagonal_matrices, dot, reciprocal
from semitrial.estimators.whole_trial.group import FULL_LEVERAGE, Fit, TrialGroup


class Variance(NamedTuple):
    covariance: Callable[[TrialGroup, Fit], Floats]
    has_df: bool = True
    needs_every_cell: bool = False  # a patient in each arm of each stratum
    minds_coefficients: bool = False  # it takes the residuals at face value


def _sandwich(patients: TrialGroup, fit: Fit, squared: bool) -> Floats:
    """Φ'Φ, with Φ_a = u_a + w_a·e/√(1−h), or e/(1−h). A patient with h = 1 adds only u."""
    rest = 1 - fit.leverage
    rest[fit.leverage >= FULL_LEVERAGE] = np.inf
    phi = fit.influence * (fit.residuals / (rest if squared else np.sqrt(rest)))[:, None, :]
    phi += fit.u
    return _products(phi, phi)


def _model(patients: TrialGroup, fit: Fit) -> Floats:
    """U'U + σ²·W'W, with σ² = Σe²/df unless the model states each patient's variance."""
    if fit.variances is not None:
        weighted = fit.influence * fit.variances[:, None, :]
        # This fit's U has the outcomes in it, so it is not independent of the residuals.
        cross = _products(fit.u, fit.influence * fit.residuals[:, None, :])
        return _products(fit.u, fit.u) + _products(weighted, fit.influence) + cross + cross.mT
    scale = dot(fit.residuals, fit.residuals) * reciprocal(fit.df)
    return _products(fit.u, fit.u) + scale[:, None, None] * _products(fit.influence, fit.influence)


def _robincar(patients: TrialGroup, fit: Fit) -> Floats:
    """n·C = diag(v/π) + M + M' − Σ − (diag(π) − ππ') ∘ Σ_k w_k·R_k R_k'."""
    n, members, sizes = patients.n, patients.members, patients.arm_sizes
    mu, pi, per_df = n * fit.u, sizes / n, reciprocal(sizes - 1)
    means = apply(members, patients.y) * reciprocal(sizes)
    y = members * (patients.y[:, None, :] - means[:, :, None])  # centred in each arm
    sigma, m = _products(mu, mu) / (n - 1), _products(y, mu) * per_df[:, :, None]
    v = dot(y, y) * per_df + np.diagonal(sigma - 2 * m, axis1=1, axis2=2)

    in_cells = patients.strata.totals(members * fit.residuals[:, None, :])
    r = in_cells * reciprocal(patients.sizes.mT * pi[:, :, None])  # (C, K, S)
    between = _products(r * patients.strata.counts[:, None, :] / n, r)
    blocks = (diagonal_matrices(pi) - pi[:, :, None] * pi[:, None, :]) * between
    return np.asarray((diagonal_matrices(v * reciprocal(pi)) + m + m.mT - sigma - blocks) / n)


def _products(left: Floats, right: Floats) -> Floats:
    """left @ right.mT, which BLAS is slow at for so few rows."""
    return dot(left[:, :, None, :], right[:, None, :, :])


VARIANCES = {
    "hc2": Variance(partial(_sandwich, squared=False)),
    "hc3": Variance(partial(_sandwich, squared=True)),
    "model": Variance(_model),
    "robincar": Variance(_robincar, has_df=False, needs_every_cell=True, minds_coefficients=True),
}
