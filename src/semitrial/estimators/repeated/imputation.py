"""Fill missing visits from the MMRM, and the means that each strategy assumes after drop-out."""

from collections.abc import Callable

import numpy as np

from semitrial.base.arrays import Bools, Floats, dot
from semitrial.estimators.repeated.patterns import Patterns
from semitrial.estimators.repeated.reml import precisions

# A strategy takes the means in the patient's own arm and under the control, and marks of the visits
# after the last one seen. Visits are the last axis. It must be linear in the means, because the
# jackknife applies it to their coefficients.
Strategy = Callable[[Floats, Floats, Bools], Floats]


def missing_at_random(assigned: Floats, reference: Floats, has_left: Bools) -> Floats:
    return assigned


def jump_to_reference(assigned: Floats, reference: Floats, has_left: Bools) -> Floats:
    return np.where(has_left, reference, assigned)


def copy_reference(assigned: Floats, reference: Floats, has_left: Bools) -> Floats:
    return reference


def copy_increments(assigned: Floats, reference: Floats, has_left: Bools) -> Floats:
    """The patient keeps the effect of their last visit, or none if they were never seen."""
    is_last = np.diff(has_left, axis=-1, append=True)
    kept = ((assigned - reference) * is_last).sum(axis=-1, keepdims=True)
    return np.where(has_left, reference + kept, assigned)


STRATEGIES: dict[str, Strategy] = {
    "missing_at_random": missing_at_random,
    "jump_to_reference": jump_to_reference,
    "copy_reference": copy_reference,
    "copy_increments": copy_increments,
}


def conditional(
    y: Floats, mean: Floats, sigma: Floats, generator: np.random.Generator | None = None
) -> Floats:
    """The (n, J) outcomes, with each NaN replaced by m + Σ_·o·Σ_oo⁻¹·(y_o − m_o).

    With a generator it is replaced by a draw from its conditional normal distribution. Adding an
    unconditional draw to m gives that, since the formula takes off what the seen visits explain.
    """
    seen = ~np.isnan(y)
    if generator is not None:
        mean = mean + generator.standard_normal(y.shape) @ np.linalg.cholesky(sigma).T
    patterns = Patterns(seen[None])
    slopes = sigma @ precisions(sigma[None], patterns.seen)[0][0]  # (G, J, J)
    residuals = np.where(seen, y - mean, 0)
    explained = [dot(slopes[patterns.index[0], j], residuals) for j in range(len(sigma))]
    return np.where(seen, y, mean + np.stack(explained, axis=1))
