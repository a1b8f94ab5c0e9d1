"""What is compared of a time to event, and over how long."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier
from semitrial.outcomes.survival.scores import Scores, curve_scores, hazard_scores

HAZARD_RATIO, RMST, SURVIVAL = CONTRASTS = "hazard_ratio", "rmst", "survival"
_GROUP_PATIENTS = 2**14  # so that the running sums stay in the cache


@dataclass(frozen=True)
class Endpoint:
    contrast: str = HAZARD_RATIO
    horizon: float | None = None
    follow_up: float | None = None  # at which everyone is censored

    def __post_init__(self) -> None:
        for key in ("horizon", "follow_up"):
            if (value := getattr(self, key)) is not None and not 0 < value < math.inf:
                raise InputError(f"`{key}` is a time above 0, not {value:g}.")
        if self.is_pairwise and self.horizon is not None:
            raise InputError(
                "A hazard ratio is over the whole follow-up, and has no `horizon`. For a "
                f"comparison at that time, set `contrast` to {RMST} or {SURVIVAL}."
            )
        if not self.is_pairwise and self.horizon is None:
            raise InputError(
                f"The contrast {self.contrast} needs a `horizon`, in the unit of the times. "
                "Choose it before seeing the curves."
            )
        if (self.horizon or 0) > (self.follow_up or math.inf):
            raise InputError(
                f"The `horizon` {self.horizon:g} is past the `follow_up`, {self.follow_up:g}."
            )

    @property
    def is_pairwise(self) -> bool:
        """Whether a patient's number depends on which two arms are compared."""
        return self.contrast == HAZARD_RATIO

    def scores(self, outcome: Array, arm: Ints, arm_count: int) -> Scores:
        """For B trials; of two arms, if it is pairwise."""
        step = max(_GROUP_PATIENTS // arm.shape[1], 1)
        groups = (slice(start, start + step) for start in range(0, len(arm), step))
        parts = [self._scores(outcome[rows], arm[rows], arm_count, None) for rows in groups]
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    def numbers(self, outcome: Array, arm: Ints, weight: Floats | None = None) -> Floats:
        """For one trial or population. A control in several pairs has the mean of its numbers."""
        sums, counts = np.zeros((2, len(arm)))
        for rows, codes in self._comparisons(arm):
            weights = None if weight is None else weight[rows][None]
            scores = self._scores(outcome[rows][None], codes[None], codes.max() + 1, weights)
            sums[rows] += scores.values[0]
            counts[rows] += 1
        return np.asarray(sums / counts)

    def check(self, outcome: Array, arm: Ints, arms: Sequence[str]) -> None:
        """Refuse a trial that cannot show this endpoint."""
        longest = outcome["time"].max()
        if (self.follow_up or 0) > longest:
            raise InputError(
                f"`follow_up` can only shorten the trial's, which ends at {longest:g}. Nothing is "
                f"known of the events up to {self.follow_up:g}."
            )
        curves = [KaplanMeier.of(outcome[arm == code]) for code in range(len(arms))]
        for curve, label in zip(curves, arms, strict=True):
            if not curve.events[curve.times <= (self.follow_up or longest)].any():
                within = f" within a `follow_up` of {self.follow_up:g}" if self.follow_up else ""
                raise InputError(
                    f"Arm {label!r} has no event{within}, so it cannot be compared with another."
                    + " Check the value that `event` names." * (not within)
                )
        # A curve that has reached 0 is known from then on.
        ends = [c.times[-1] if c.censored[-1] else longest for c in curves]
        if (self.horizon or 0) > min(ends):
            place = min(range(len(arms)), key=lambda code: (ends[code], -curves[code].times[-1]))
            raise InputError(
                f"The `horizon` {self.horizon:g} is past the follow-up of arm {arms[place]!r}, "
                f"which ends at {ends[place]:g}. Choose one within it, in the unit of the times."
            )

    def _scores(self, outcome: Array, arm: Ints, count: int, weight: Floats | None) -> Scores:
        if self.horizon is None:
            return hazard_scores(outcome, arm, weight)
        return curve_scores(outcome, arm, count, self.horizon, self.contrast == RMST, weight)

    def _comparisons(self, arm: Ints) -> Iterator[tuple[Array, Ints]]:
        if not self.is_pairwise:
            yield np.ones(len(arm), dtype=bool), arm
        for code in range(1, arm.max() + 1) if self.is_pairwise else ():
            rows = (arm == 0) | (arm == code)
            yield rows, np.sign(arm[rows])


def endpoint_of(
    is_timed: bool, contrast: str, horizon: float | None, follow_up: float | None = None
) -> Endpoint | None:
    """From a user's settings. `is_timed` says whether they name a status."""
    if is_timed and contrast not in CONTRASTS:
        raise InputError(
            f"A time to event has no {contrast}. Set `contrast` to {HAZARD_RATIO}, {RMST} or "
            f"{SURVIVAL}."
        )
    if is_timed:
        return Endpoint(contrast, horizon, follow_up)
    given = [f"The contrast {contrast}"] * (contrast in CONTRASTS)
    given += ["`horizon`"] * (horizon is not None) + ["`follow_up`"] * (follow_up is not None)
    if given:
        raise InputError(
            f"{given[0]} is for a time to event. Name the column of events and censorings with "
            "`status`, and the value that means an event with `event`."
        )
    return None
