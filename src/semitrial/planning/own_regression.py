"""What a regression of the observed data, such as `negbin`, leaves of the source trial's variance.

On strongly prognostic covariates, it can need far fewer patients than the linear model.
"""

from dataclasses import replace

import numpy as np

from semitrial.base.arrays import Floats, Ints, reciprocal
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.estimators.whole_trial.combine import WholeTrial
from semitrial.estimators.whole_trial.group import FULL_LEVERAGE, TrialGroup
from semitrial.estimators.whole_trial.linear import ancova
from semitrial.trial.patients import Trial


def own_regression(estimator: EstimatorSpec) -> WholeTrial | None:
    """None for an estimator that takes one number for each patient."""
    fit = Choice.of(estimator.method).method.fit if isinstance(estimator.method, str) else None
    return fit if isinstance(fit, WholeTrial) and fit.takes else None


def relative_squares(
    model: WholeTrial, trial: Trial, stratum: Ints, terms: Floats
) -> Floats | None:
    """Each patient's squared influence on the effect, over its mean under ANCOVA.

    None if either fails in these patients.
    """
    layout = trial.arm[None], len(trial.arms), stratum[None], int(stratum.max()) + 1
    rows, contrast = np.arange(len(terms)), trial.kind.contrasts[0]
    real = Trials(trial.reduced.outcome[None], *layout, terms, rows[None])
    real = replace(real, observed=trial.outcome[None])
    patients = TrialGroup(real, everyone := slice(None))
    order = patients.strata.arranged(rows[None])[0]
    arm, squares = trial.arm[order], np.empty((2, len(rows)))
    for each, fit in zip(
        squares, (model.of(patients, real, everyone), ancova(patients)), strict=True
    ):
        if any(map(np.any, fit.failures.values())) or not contrast.is_defined(fit.means).all():
            return None
        weights = contrast.slope(fit.means[0])[:, None] * fit.influence[0]
        # A control counts in the first comparison. The arm's size makes a weight about 1.
        weight = (weights[np.maximum(arm, 1), rows] - weights[0]) * np.bincount(arm)[arm]
        rest = np.where(fit.leverage[0] < FULL_LEVERAGE, 1 - fit.leverage[0], 0)
        each[order] = (weight * fit.residuals[0]) ** 2 * reciprocal(rest)
    return squares[0] / squares[1].mean() if squares.any(axis=1).all() else None
