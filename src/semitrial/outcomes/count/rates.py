"""Observed counts with their exposures: each arm's rate, and the patients' influence on it."""

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints, reciprocal
from semitrial.outcomes.model import Outcomes


def counted_over(count: Array, exposure: Array) -> Array:
    """The records whose fields an estimator can ask for by name."""
    outcome = np.empty(count.shape, [("count", float), ("exposure", float)])
    outcome["count"], outcome["exposure"] = count, exposure
    return outcome


def pseudo_outcomes(outcome: Array, arm: Ints, arm_count: int) -> Floats:
    """λ + (count − λ·exposure)/mean(exposure), within each arm of B trials. Their mean is λ."""
    cell = arm + arm_count * np.arange(len(arm))[:, None]
    count, exposure = outcome["count"], outcome["exposure"]
    per_exposure = reciprocal(np.bincount(cell.ravel(), exposure.ravel()))
    rate = (np.bincount(cell.ravel(), count.ravel()) * per_exposure)[cell]
    return np.asarray(
        rate + (count - rate * exposure) * (np.bincount(cell.ravel()) * per_exposure)[cell]
    )


def arm_rates(outcomes: Outcomes) -> Floats:
    values, arm, _ = outcomes
    return np.bincount(arm, values["count"]) / np.bincount(arm, values["exposure"])


def marginal_dispersion(outcomes: Outcomes) -> float:
    """α in the variance μ + αμ² about the arms' rates, by moments. It is negative below Poisson."""
    values, arm, arms = outcomes
    mean = arm_rates(outcomes)[arm] * values["exposure"]
    squares = ((values["count"] - mean) ** 2).sum() * len(arm) / (len(arm) - len(arms))
    return float((squares - mean.sum()) / (mean**2).sum())


def rate_variance(rate: Floats, dispersion: Floats | float, exposure: Floats) -> Floats:
    """n times the variance of an arm's events over its exposure, at a marginal dispersion."""
    mean = exposure.mean()
    return np.asarray(rate / mean + dispersion * rate**2 * (exposure**2).mean() / mean**2)


def holding_half(count: Floats) -> Ints:
    """The fewest patients who hold half of the events between them, along the last axis."""
    held = np.sort(count, axis=-1)[..., ::-1].cumsum(axis=-1)
    return np.asarray((2 * held < held[..., -1:]).sum(axis=-1) + (held[..., -1] > 0))
