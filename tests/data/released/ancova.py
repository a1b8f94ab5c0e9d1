"""An estimator of a study's own: one regression with common slopes, and a robust standard error."""

import numpy as np
from numpy.typing import NDArray


def ancova(
    outcome: NDArray, treatment: NDArray, strata: NDArray, covariates: NDArray
) -> tuple[float, float]:
    design = np.column_stack([treatment, strata[:, None] == np.unique(strata), covariates])
    projection = np.linalg.pinv(design)
    residual = outcome - design @ (projection @ outcome)
    n, rank = len(design), np.trace(projection @ design)
    variance = np.sum((projection[0] * residual) ** 2) * n / (n - rank)  # HC1
    return projection[0] @ outcome, np.sqrt(variance)
