"""A time to an event, which may be censored."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.errors import InputError, KeyedError
from semitrial.outcomes.binary import FEWEST_EVENTS
from semitrial.outcomes.closed_form import Assumptions, ClosedForm
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import Columns, Description, Endpoint, OutcomeKind, Reduced
from semitrial.outcomes.model import Calibration, OutcomeModel, Outcomes, RealOutcomes, StoredModel
from semitrial.outcomes.survival import reduce
from semitrial.outcomes.survival.closed_form import FEWEST_AT_RISK, EventsForm
from semitrial.outcomes.survival.curves import Curves
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier, log_rank
from semitrial.outcomes.survival.model import CoxCalibration, HazardsModel
from semitrial.outcomes.survival.risk_sets import censored_at, timed
from semitrial.words import Message

MOST_TIED = 0.1  # a share of ties that takes about 5% off a log hazard ratio


class TimeToEvent(OutcomeKind):
    name, folder = "time-to-event", "survival"
    # The pseudo-outcomes' means already differ by these, so none of them has a link.
    contrasts = (
        Contrast(reduce.HAZARD_RATIO, folder, is_ratio=True),
        Contrast(reduce.RMST, folder),
        Contrast(reduce.SURVIVAL, folder),
    )
    declared_by, column_options = "status", ("status",)
    endpoint: Endpoint
    is_reduced = True
    populations = ("calibrated", "observed")
    assumed = "follow_up"

    def __init__(self, endpoint: Endpoint | None = None):
        self.endpoint = endpoint = endpoint or Endpoint(reduce.HAZARD_RATIO)
        self.is_pairwise = endpoint.horizon is None
        if endpoint.horizon:
            self.mean_range = 0, endpoint.horizon if endpoint.contrast == reduce.RMST else 1

    def read(self, columns: Columns) -> tuple[Array, Bools]:
        from semitrial.outcomes.survival.reading import read_times  # few jobs need the readers

        return read_times(columns)

    def with_endpoint(self, endpoint: Endpoint) -> "TimeToEvent":
        contrast, horizon, follow_up = endpoint.contrast, endpoint.horizon, endpoint.follow_up
        if contrast not in reduce.CONTRASTS:
            raise InputError(
                f"A time to event has no {contrast}. Set `contrast` to hazard_ratio, rmst or "
                "survival."
            )
        for key, value in (("horizon", horizon), ("follow_up", follow_up)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"`{key}` is a time above 0, not {value:g}.")
        if contrast == reduce.HAZARD_RATIO and horizon is not None:
            raise InputError(
                "A hazard ratio is over the whole follow-up, and has no `horizon`. For a "
                "comparison at that time, set `contrast` to rmst or survival."
            )
        if contrast != reduce.HAZARD_RATIO and horizon is None:
            raise InputError(
                f"The contrast {contrast} needs a `horizon`, in the unit of the times. "
                "Choose it before seeing the curves."
            )
        if (horizon or 0) > (follow_up or math.inf):
            raise InputError(f"The `horizon` {horizon:g} is past the `follow_up`, {follow_up:g}.")
        return TimeToEvent(endpoint)

    def refuse_settings(self, endpoint: Endpoint) -> None:
        for setting, is_given in (
            (f"The contrast {endpoint.contrast}", endpoint.contrast in reduce.CONTRASTS),
            ("`horizon`", endpoint.horizon is not None),
            ("`follow_up`", endpoint.follow_up is not None),
        ):
            if is_given:
                raise InputError(
                    f"{setting} is for a time to event. Name the column of events and censorings "
                    "with `status`, and the value that means an event with `event`. For any other "
                    "outcome, leave it out."
                )

    def restricted(self, outcomes: Outcomes) -> tuple[Array, list[Message]]:
        from semitrial.outcomes.survival.reading import snap_to_endpoint

        outcomes = snap_to_endpoint(outcomes, self.endpoint)
        _check_follow_up(outcomes, self.endpoint)
        if (end := self.endpoint.follow_up) is None:
            return outcomes.values, []
        outcome = censored_at(outcomes.values, end)
        later = int(outcomes.values["event"].sum() - outcome["event"].sum())
        return outcome, [self.message("follow_up_cut", end=end, later=later)]

    def stored(self, outcome: Array) -> dict[str, Array]:
        return {"outcome": outcome["time"], "status": outcome["event"].astype(np.int8)}

    def restored(self, columns: Mapping[str, Array]) -> Array:
        return timed(columns["outcome"], columns["status"])

    @property
    def settings(self) -> dict[str, Any]:
        return {"horizon": self.endpoint.horizon}

    @property
    def replay_options(self) -> dict[str, object]:
        columns = {"outcome": "outcome", "status": "status"}
        return columns | {"event": 1} | self.settings

    def reduce(self, outcome: Array, arm: Ints, arm_count: int) -> Reduced:
        return reduce.reduce_batch(self.endpoint, outcome, arm, arm_count)

    def pseudo_outcomes(self, outcome: Array, arm: Ints) -> Floats:
        return reduce.pseudo_outcomes(self.endpoint, outcome, arm)

    def cautions(self, outcomes: Outcomes) -> list[Message]:
        times, arm, arms = outcomes

        def arms_with_fewer(counted: Array, least: int) -> list[str]:
            counts = zip(np.bincount(arm, counted).astype(int), arms, strict=True)
            return [f"{count} in {label!r}" for count, label in counts if count < least]

        horizon, cautions = self.endpoint.horizon, []
        if few := arms_with_fewer(censored_at(times, horizon)["event"], FEWEST_EVENTS):
            cautions.append(self.message("few_events", few=few, least=FEWEST_EVENTS, by=horizon))
        if horizon and (few := arms_with_fewer(times["time"] >= horizon, FEWEST_AT_RISK)):
            cautions.append(self.message("few_at_risk", few=few, least=FEWEST_AT_RISK))
        if self.is_pairwise and (tied := KaplanMeier.of(times).tied_share) > MOST_TIED:
            cautions.append(self.message("heavy_ties", share=tied))
        return cautions

    def describe(self, outcomes: Outcomes, stratum: Ints, level: float) -> Description:
        (times, arm, arms), tests = outcomes, []
        for code, label in enumerate(arms[1:], start=1):
            pair = (arm == 0) | (arm == code)
            for stratified in (False, True) if stratum.any() else (False,):
                statistic, p = log_rank(times[pair], arm[pair] > 0, stratum[pair] * stratified)
                test = {"arm": label, "stratified": stratified}
                tests.append(test | {"chi_square": statistic, "p_value": p})
        curves = (KaplanMeier.of(outcomes.of(code)) for code in range(len(arms)))
        counts = [
            {"events": int(c.events.sum()), "censored": int(c.censored.sum()), "median": c.median}
            | dict(zip(("median_low", "median_high"), c.median_interval(level), strict=True))
            for c in curves
        ]
        return Description(counts, {"log_rank": tests})

    def noise_for(self, setting: str) -> str:
        if setting != "residuals":
            raise InputError("a time to event is always drawn from its curve. Remove this key.")
        return "times"

    def calibration(self, outcomes: Outcomes) -> Calibration:
        return CoxCalibration(self.endpoint, outcomes)

    def without_effect(self, outcomes: Outcomes) -> Floats:
        return np.zeros(len(outcomes.arm))

    def model(self, outcomes: Outcomes, stored: StoredModel) -> OutcomeModel:
        if stored.noise == "none":
            return RealOutcomes(outcomes.values, stored.predictors)
        return HazardsModel(Curves.of(self.endpoint, outcomes), stored.predictors)

    def check_effects(
        self,
        outcomes: Outcomes,
        contrast: Contrast,
        effects: Sequence[float],
        null: float,
        shares: Floats,
        control: float | None,
    ) -> None:
        for code, label in enumerate(outcomes.arms):
            if not outcomes.of(code)["event"].any():
                raise KeyedError(
                    "follow_up" if self.endpoint.follow_up else "trial",
                    f"Arm {label!r} has no event, so no population can be fitted to it. Leave the "
                    "arm out, or follow it for longer.",
                )
        horizon, end = self.endpoint.horizon or 0, outcomes.of(0)["time"].max()
        if effects and horizon > end:
            raise KeyedError(
                "horizon",
                f"{horizon:g} is past the control's last time, {end:g}. An effect is set against "
                "the control's curve, so choose a horizon within it.",
            )
        curves = Curves.of(self.endpoint, outcomes)
        for key, effect in [("margin", null), *(("effect", effect) for effect in effects)]:
            try:
                curves.under(contrast.on_scale(effect), shares)
            except InputError as error:
                raise KeyedError(key, str(error)) from None

    def closed_form(self, outcomes: Outcomes, assumed: Assumptions) -> ClosedForm:
        return EventsForm(self.endpoint, outcomes, assumed)


def _check_follow_up(outcomes: Outcomes, endpoint: Endpoint) -> None:
    """Refuse a trial that was not followed for long enough to show the endpoint."""
    longest, arms = outcomes.values["time"].max(), outcomes.arms
    horizon, follow_up = endpoint.horizon, endpoint.follow_up
    if (follow_up or 0) > longest:
        raise InputError(
            f"`follow_up` can only shorten the trial's, which ends at {longest:g}. Nothing is "
            f"known of the events up to {follow_up:g}."
        )
    curves = [KaplanMeier.of(outcomes.of(code)) for code in range(len(arms))]
    if not censored_at(outcomes.values, follow_up)["event"].any():
        raise InputError(
            f"No patient has an event within a `follow_up` of {follow_up:g}. Choose a longer one."
            if follow_up
            else "No patient has an event. Check the value that `event` names."
        )
    # A curve that has reached 0 is known from then on.
    ends = [curve.times[-1] if curve.censored[-1] else longest for curve in curves]
    if (horizon or 0) > min(ends):
        first = min(range(len(arms)), key=lambda code: (ends[code], -curves[code].times[-1]))
        raise InputError(
            f"The `horizon` {horizon:g} is past the follow-up of arm {arms[first]!r}, which ends "
            f"at {ends[first]:g}. Choose one within it, in the unit of the times."
        )
