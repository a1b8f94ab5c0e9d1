"""An estimator of a study's own: ANCOVA on the two terms that follow the outcome most closely.

Its standard error ignores that the terms were chosen from the data. A study shows what that costs.
"""

import numpy as np
from numpy.typing import NDArray


def best_two(
    outcome: NDArray, treatment: NDArray, strata: NDArray, covariates: NDArray
) -> tuple[float, float]:
    varied = covariates[:, np.ptp(covariates, axis=0) > 0]
    closeness = np.abs(np.corrcoef(outcome, varied.T)[0, 1:])
    chosen = varied[:, np.argsort(closeness)[-2:]]
    design = np.column_stack([treatment, strata[:, None] == np.unique(strata), chosen])
    projection = np.linalg.pinv(design)
    residual = outcome - design @ (projection @ outcome)
    leverage = np.sum(design * projection.T, axis=1)
    variance = np.sum((projection[0] * residual) ** 2 / (1 - leverage))  # HC2
    return projection[0] @ outcome, np.sqrt(variance)
