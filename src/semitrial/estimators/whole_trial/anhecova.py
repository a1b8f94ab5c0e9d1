"""A linear model in which each arm has its own strata effects and slopes."""

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.estimators.failures import EMPTY_CELL, SATURATED
from semitrial.estimators.whole_trial.group import Fit, TrialGroup, standardised
from semitrial.estimators.whole_trial.regression import Regression


def anhecova(patients: TrialGroup) -> Fit:
    """Where an arm lacks rank, its slopes on the whitened terms are minimum-norm."""
    z = Regression(patients.strata, patients.terms(), overwrite=True).z
    shares, z_mean = patients.strata.counts[:, None, :] / patients.n, np.zeros_like(z[:, :, :1].mT)
    predictions, influence = np.empty((2, *patients.members.shape))
    leverage, df = np.zeros(patients.y.shape), patients.arm_sizes.copy()
    for arm in range(patients.arm_count):
        member = patients.members[:, arm]
        model = Regression(patients.strata, z, member, rescale=False)
        predictions[:, arm] = model.fit(patients.y)[0]
        influence[:, arm] = member * model.influence(shares, z_mean)[:, 0]
        leverage += model.leverage
        df[:, arm] -= model.parameters
        del model  # This frees two copies of the terms before the next arm is fitted.
    residuals = patients.y - (patients.members * predictions).sum(axis=1)
    failures = {EMPTY_CELL: empty_cells(patients.sizes), SATURATED: df.min(axis=1) < 1}
    return Fit(*standardised(predictions), residuals, influence, leverage, df.sum(axis=1), failures)


def empty_cells(sizes: Ints) -> Bools:
    """From (C, S, K) sizes, the strata that have patients, but not in every arm."""
    return np.asarray(sizes.any(axis=2) & ~sizes.all(axis=2))


def too_few(sizes: Ints, p: int) -> Bools:
    parameters = sizes.any(axis=2).sum(axis=1) + p
    return np.asarray(
        empty_cells(sizes).any(axis=1) | (sizes.sum(axis=1).min(axis=1) <= parameters)
    )
