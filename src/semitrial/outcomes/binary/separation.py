"""Whether covariates separate a binary outcome, so that plain logistic regression diverges."""

import numpy as np
from scipy.optimize import linprog

from semitrial.base.arrays import Bools, Floats

_ZERO = 1e-6


def is_completely_separated(x: Floats, y: Floats) -> bool:
    """Whether some linear rule predicts every outcome."""
    signed = _signed(x, y)
    rule = linprog(np.zeros(signed.shape[1]), -signed, -np.ones(len(y)), bounds=(None, None))
    return bool(rule.success)


def separating_columns(x: Floats, y: Floats) -> Bools:
    """Columns of a linear rule that is never wrong, and right for some patients."""
    signed = _signed(x, y)
    rule = linprog(-signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1))
    separates = rule.success and -rule.fun > _ZERO
    return np.asarray((np.abs(rule.x[1:]) > _ZERO) & (np.ptp(x, axis=0) > 0) & separates)


def _signed(x: Floats, y: Floats) -> Floats:
    return np.column_stack([np.ones(len(y)), x]) * (2 * y - 1)[:, None]
