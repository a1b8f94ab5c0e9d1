"""One number for each patient, such that the arms' means differ by the effect.

Each is the estimate plus the patient's influence on it, so their variance is the estimate's too.
With weights, the rows are the possible outcomes of a population, and the estimate is the truth.
"""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints, dot, reciprocal
from semitrial.outcomes.survival.risk_sets import RiskSets, from_the_end

NO_EVENT = "an arm has no event"
NO_OVERLAP = "an arm has no event while the other has patients at risk"
PAST_FOLLOW_UP = "the horizon is past an arm's follow-up"
REMEDIES = {
    NO_EVENT: "The trial needs more patients, or a longer follow-up.",
    NO_OVERLAP: "The hazard ratio is then 0 or infinite. Compare rmst or survival.",
    PAST_FOLLOW_UP: "Choose an earlier `horizon`.",
}
_SETTLED = 1e-7  # Newton's step after one this small would be rounding error
_MOST_STEPS = 100


class Scores(NamedTuple):
    values: Floats  # (B, n); finite, but of no meaning in a trial that fails
    failure: Array  # (B,): the reason, or ""


def hazard_scores(outcome: Array, arm: Ints, weight: Floats | None = None) -> Scores:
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
    return Scores(sets.unsorted(values), failure)


def curve_scores(
    outcome: Array,
    arm: Ints,
    arm_count: int,
    horizon: float,
    is_area: bool,
    weight: Floats | None = None,
) -> Scores:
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
        own = w * (is_own := arms == code)
        at_risk, events = sets.at_risk(own), sets.tied(own * is_seen)
        hazard = np.minimum(events * reciprocal(at_risk), 1) * sets.is_last
        curve = np.cumprod(1 - hazard, axis=1)
        later = from_the_end(curve * widths) if is_area else curve[:, -1:]
        whole = later[:, :1] + within[:, :1] * is_area
        worth = later * reciprocal(at_risk - events)
        influence = at_risk[:, :1] * (sets.until(worth * hazard) - worth * is_seen)
        values += is_own * (whole + influence)

        is_followed = (is_own & (sets.time >= horizon)).any(axis=1)
        failure[~is_followed & (curve[:, -1] > 0)] = PAST_FOLLOW_UP  # at 0, a curve is complete
        failure[~(is_own & sets.event).any(axis=1)] = NO_EVENT
    return Scores(sets.unsorted(values), failure)
