"""Linear models in which each arm adds a constant."""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.estimators.failures import CONFOUNDED, NO_RESIDUAL
from semitrial.estimators.whole_trial.group import Fit, TrialGroup, standardised
from semitrial.estimators.whole_trial.grouping import grouping
from semitrial.estimators.whole_trial.regression import Regression


def crude(patients: TrialGroup) -> Fit:
    """The regression on the arm alone, with no strata or covariates."""
    everyone = grouping(
        np.zeros(patients.y.shape, np.int8), np.full((len(patients.y), 1), patients.n)
    )
    return additive_fit(patients, Regression(everyone, patients.members[:, 1:]))


def ancova(patients: TrialGroup) -> Fit:
    return additive_fit(patients, patients.additive)


def additive_fit(patients: TrialGroup, model: Regression, df: Floats | None = None) -> Fit:
    """`model`'s first columns are the treated arms' indicators."""
    treated = patients.arm_count - 1
    fitted, slopes = model.fit(patients.y)
    effects = slopes[:, :treated] @ np.eye(patients.arm_count)[1:]  # 0 for the control
    # The arms' predictions differ by constants, so they share one u.
    control, u = standardised(fitted[:, None, :] - effects[:, None, :] @ patients.members)
    # mean(D) gives everyone the weight 1/n. mean(D_a) differs from it in the arms' columns alone.
    moved = np.eye(patients.arm_count)[:, 1:] - patients.arm_sizes[:, None, 1:] / patients.n
    influence = moved @ model.root.mT[:, :treated] @ model.z
    influence += 1 / patients.n
    residual_df = patients.n - model.parameters if df is None else df
    return Fit(
        means=control + effects,
        u=np.broadcast_to(u, influence.shape),
        residuals=patients.y - fitted,
        influence=influence,
        leverage=model.leverage,
        df=residual_df,
        failures={NO_RESIDUAL: residual_df < 1e-8, CONFOUNDED: ~model.identifies(treated)},
    )


def crude_too_few(sizes: Ints, p: int) -> Bools:
    return np.asarray(sizes.sum(axis=1).min(axis=1) < 2)


def too_few(sizes: Ints, p: int) -> Bools:
    parameters = sizes.any(axis=2).sum(axis=1) + sizes.shape[2] - 1 + p
    return np.asarray(crude_too_few(sizes, p) | (sizes.sum(axis=(1, 2)) <= parameters))
