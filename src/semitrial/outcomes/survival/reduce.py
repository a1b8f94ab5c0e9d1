"""Influence-function pseudo-outcomes, whose means in the arms differ by the effect.

Each is the estimate plus the patient's influence on it, so their variance is the estimate's too.
With weights, the rows are the possible outcomes of a population, and the estimate is the truth.
"""

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints, dot, reciprocal
from semitrial.estimators import failures
from semitrial.outcomes.kind import Endpoint, Reduced, reduce_in_groups
from semitrial.outcomes.survival.risk_sets import RiskSets, from_the_end

HAZARD_RATIO, RMST, SURVIVAL = CONTRASTS = "hazard_ratio", "rmst", "survival"
NO_EVENT = failures.NO_EVENT
NO_OVERLAP = "an arm has no event while the other has patients at risk"
PAST_FOLLOW_UP = "the horizon is past an arm's follow-up"
_SETTLED = 1e-7  # Newton's step after one this small would be rounding error
_MOST_STEPS = 100


def reduce_batch(endpoint: Endpoint, outcome: Array, arm: Ints, arm_count: int) -> Reduced:
    return reduce_in_groups(lambda y, a: _reduce(endpoint, y, a, arm_count, None), outcome, arm)


def pseudo_outcomes(
    endpoint: Endpoint, outcome: Array, arm: Ints, weight: Floats | None = None
) -> Floats:
    """For one trial or population. A control who is in several pairs gets the mean over them."""
    comparisons = [(np.ones(len(arm), dtype=bool), arm)]
    if endpoint.horizon is None:
        pairs = ((arm == 0) | (arm == code) for code in range(1, arm.max() + 1))
        comparisons = [(rows, np.sign(arm[rows])) for rows in pairs]
    sums, counts = np.zeros((2, len(arm)))
    for rows, codes in comparisons:
        weights = None if weight is None else weight[rows][None]
        reduced = _reduce(endpoint, outcome[rows][None], codes[None], codes.max() + 1, weights)
        sums[rows] += reduced.values[0]
        counts[rows] += 1
    return np.asarray(sums / counts)


def _reduce(
    endpoint: Endpoint, outcome: Array, arm: Ints, arm_count: int, weight: Floats | None
) -> Reduced:
    if endpoint.horizon is None:
        return hazard_scores(outcome, arm, weight)
    is_area = endpoint.contrast == RMST
    return curve_scores(outcome, arm, arm_count, endpoint.horizon, is_area, weight)


def hazard_scores(outcome: Array, arm: Ints, weight: Floats | None = None) -> Reduced:
    """For two arms: n·r/I times π or π − 1, plus θ for the treated, from Cox's model on the arm.

    θ is the log hazard ratio under Breslow's ties, I its information, and r a score residual.
    """
    sets = RiskSets(outcome)
    is_treated = sets.sorted(arm) > 0
    w = np.ones(arm.shape) if weight is None else sets.sorted(weight)
    w1, events = w * is_treated, w * sets.event
    y1, y0, events1 = sets.at_risk(w1), sets.at_risk(w - w1), w1 * sets.event
    observed = events1.sum(axis=1)

    # Mantel and Haenszel's ratio is a near start, and finite just when Cox's is.
    share = y1 / (y0 + y1)
    over, under = dot(events1, 1 - share), dot(events - events1, share)
    is_finite = (over > 0) & (under > 0)
    theta = np.log(np.where(is_finite, over, 1) / np.where(is_finite, under, 1))
    is_moving = is_finite.copy()
    for _ in range(_MOST_STEPS):
        p = y1 * np.exp(theta)[:, None]
        p /= p + y0  # the chance that an event now is a treated patient's
        spread = events * p
        score = observed - spread.sum(axis=1)
        spread *= 1 - p
        per_information = reciprocal(spread.sum(axis=1))
        if not is_moving.any():
            break
        # Each trial stops on its own, so that its result does not depend on its batch.
        step = np.clip(score * per_information, -1, 1) * is_moving
        theta += step
        is_moving &= np.abs(step) > _SETTLED

    tiny = np.finfo(float).tiny  # where nobody of an arm is at risk, `spread` is 0
    expected1, expected0 = (sets.until(spread / (y + tiny)) for y in (y1, y0))
    n1, n0 = w1.sum(axis=1), (w - w1).sum(axis=1)
    treated = (sets.event * (1 - p) - expected1) * (n1 * per_information)[:, None]
    control = (sets.event * p - expected0) * (n0 * per_information)[:, None]
    values = np.where(is_treated, treated + theta[:, None], control)

    failure = np.full(len(arm), "", dtype=object)
    failure[~is_finite] = NO_OVERLAP
    failure[(observed == 0) | (observed == events.sum(axis=1))] = NO_EVENT
    return Reduced(sets.unsorted(values), failure)


def curve_scores(
    outcome: Array,
    arm: Ints,
    arm_count: int,
    horizon: float,
    is_area: bool,
    weight: Floats | None = None,
) -> Reduced:
    """For two arms or more: F − m·Σ L·(dN − Y·d/Y)/(Y − d), from each one's Kaplan–Meier curve.

    F is the area under the curve up to the horizon, or else its height there. L is the part of F
    that lies after each time.
    """
    sets = RiskSets(outcome)
    arms, is_seen = sets.sorted(arm), sets.event & (sets.time <= horizon)
    w = np.ones(arm.shape) if weight is None else sets.sorted(weight)
    within = np.minimum(sets.time, horizon)
    widths = np.diff(within, axis=1, append=horizon)
    values, failure = np.zeros(arm.shape), np.full(len(arm), "", dtype=object)
    for code in range(arm_count):
        in_arm = w * (is_member := arms == code)
        at_risk, events = sets.at_risk(in_arm), sets.tied(in_arm * is_seen)
        hazard = np.minimum(events * reciprocal(at_risk), 1) * sets.is_last
        curve = np.cumprod(1 - hazard, axis=1)
        later = from_the_end(curve * widths) if is_area else curve[:, -1:]
        whole = later[:, :1] + within[:, :1] * is_area
        worth = later * reciprocal(at_risk - events)
        influence = at_risk[:, :1] * (sets.until(worth * hazard) - worth * is_seen)
        values += is_member * (whole + influence)

        is_followed = (is_member & (sets.time >= horizon)).any(axis=1)
        failure[~is_followed & (curve[:, -1] > 0)] = PAST_FOLLOW_UP  # at 0, a curve is complete
    return Reduced(sets.unsorted(values), failure)
