"""A number of events, over an exposure such as the time of follow-up."""

from collections.abc import Mapping, Sequence

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.errors import InputError, KeyedError
from semitrial.outcomes.closed_form import Assumptions, ClosedForm
from semitrial.outcomes.contrasts import DIFFERENCE, RATIO, Contrast
from semitrial.outcomes.count.closed_form import NegativeBinomialForm
from semitrial.outcomes.count.model import RatesModel
from semitrial.outcomes.count.rates import arm_rates, counted_over, holding_half, pseudo_outcomes
from semitrial.outcomes.kind import BY_NAME, Columns, Description, OutcomeKind, Reduced
from semitrial.outcomes.model import Calibration, OutcomeModel, Outcomes, RealOutcomes, StoredModel
from semitrial.words import Message

FEWEST_HOLDING_HALF = 10  # patients, of an arm's events; docs/warnings.md has the simulation
_MOST_EVENTS = 1e9  # of one patient
_ROUNDING = 1e-6  # A count that was computed, or stored in single precision, is this near to whole.
_SKEWED = 0.75  # the skewness of a Poisson count whose mean is 1.8


class Count(OutcomeKind):
    name = folder = "count"
    contrasts = (RATIO, DIFFERENCE)
    mean_range = (0, np.inf)
    declared_by, column_options, takes_event = BY_NAME, ("exposure",), False
    is_reduced = True
    # The first holds even if its model is wrong. With HC2, it covers too seldom in a small trial.
    methods = ("poisson:hc3", "negbin", "ancova", "crude")
    populations = ("calibrated", "observed")
    assumed = None

    def read(self, columns: Columns) -> tuple[Array, Bools]:
        name, column = columns.spec.outcome, columns.spec.exposure
        stored = columns.numbers(name)
        count = np.rint(stored) + 0.0
        exposure = columns.numbers(column) if column else np.ones(len(count))
        _check_values(columns, stored, exposure)
        is_missing = np.isnan(count) | np.isnan(exposure)
        if not is_missing.all() and not count[~is_missing].any():
            raise InputError(f"No patient has an event: every count in {name!r} is 0.")
        return counted_over(count, exposure), is_missing

    def is_suggested_by(self, values: Floats) -> bool:
        """Whole numbers that start at or near 0, and have a long upper tail."""
        if (values % 1).any() or not 0 <= values.min() <= max(1, values.mean() / 10):
            return False
        centred = values - values.mean()
        return bool((centred**3).mean() > _SKEWED * centred.std() ** 3)

    def responses(self, outcome: Array) -> list[Array]:
        """The exposure may be fixed at baseline, as by a cohort's planned duration."""
        return [outcome["count"]]

    def stored(self, outcome: Array) -> dict[str, Array]:
        return {"outcome": outcome["count"].astype(np.int64), "exposure": outcome["exposure"]}

    def restored(self, columns: Mapping[str, Array]) -> Array:
        return counted_over(columns["outcome"], columns["exposure"])

    @property
    def replay_options(self) -> dict[str, object]:
        return {"outcome": "outcome", BY_NAME: self.name, "exposure": "exposure"}

    def reduce(self, outcome: Array, arm: Ints, arm_count: int) -> Reduced:
        return Reduced(pseudo_outcomes(outcome, arm, arm_count), np.full(len(arm), "", object))

    def pseudo_outcomes(self, outcome: Array, arm: Ints) -> Floats:
        return np.asarray(pseudo_outcomes(outcome[None], arm[None], int(arm.max()) + 1)[0])

    def cautions(self, outcomes: Outcomes) -> list[Message]:
        few = []
        for code, label in enumerate(outcomes.arms):
            count = outcomes.of(code)["count"]
            if (patients := int(holding_half(count))) < FEWEST_HOLDING_HALF:
                few.append({"arm": label, "patients": patients, "events": int(count.sum())})
        return [self.message("few_patients", few=few, least=FEWEST_HOLDING_HALF)] if few else []

    def describe(self, outcomes: Outcomes, stratum: Ints, level: float) -> Description:
        return Description(
            [
                {
                    "events": int(arm["count"].sum()),
                    "exposure": float(arm["exposure"].sum()),
                    "with_event": int(np.count_nonzero(arm["count"])),
                    "most_events": int(arm["count"].max()),
                }
                for arm in map(outcomes.of, range(len(outcomes.arms)))
            ]
        )

    def noise_for(self, setting: str) -> str:
        if setting != "residuals":
            raise InputError("a count is always a negative binomial draw. Remove this key.")
        return "negative_binomial"

    def calibration(self, outcomes: Outcomes) -> Calibration:
        from semitrial.outcomes.count.calibration import RatesCalibration  # it imports SciPy

        return RatesCalibration(outcomes)

    def without_effect(self, outcomes: Outcomes) -> Floats:
        return np.zeros(len(outcomes.arm))

    def model(self, outcomes: Outcomes, stored: StoredModel) -> OutcomeModel:
        if stored.noise == "none":
            rate = outcomes.values["count"].sum() / outcomes.values["exposure"].sum()
            return RealOutcomes(outcomes.values, stored.predictors, float(rate))
        return RatesModel(stored.predictors, stored.noise_sd[0] ** 2, outcomes.values["exposure"])

    def check_effects(
        self,
        outcomes: Outcomes,
        contrast: Contrast,
        effects: Sequence[float],
        null: float,
        shares: Floats,
        control: float | None,
    ) -> None:
        rates = arm_rates(outcomes)
        for label, rate in zip(outcomes.arms, rates, strict=True):
            if not rate:
                raise KeyedError(
                    "trial",
                    f"Arm {label!r} has no event, so no population can be fitted to it. Leave the "
                    "arm out.",
                )
        for effect in effects:
            self.treated_mean(contrast, float(rates[0]), effect)
        if effects and rates[0] + null <= 0:
            raise KeyedError(
                "margin", f"{null:g} would take the control's rate, {rates[0]:.4g}, below 0."
            )

    def closed_form(self, outcomes: Outcomes, assumed: Assumptions) -> ClosedForm:
        treated = self.treated_mean(assumed.contrast, assumed.control, assumed.effect)
        return NegativeBinomialForm(outcomes, assumed, treated)

    def relative_variances(self, means: Floats) -> Floats:
        """As in the quasi-Poisson model. For a ratio, that errs towards more patients."""
        return means


def _check_values(columns: Columns, count: Floats, exposure: Floats) -> None:
    name, column = columns.spec.outcome, columns.spec.exposure or ""
    is_fraction = np.abs(count - np.rint(count)) > _ROUNDING
    for place, is_wrong, problem in (
        (name, count < 0, "is a negative count. Correct it, or list it in `missing_codes`."),
        (
            name,
            is_fraction,
            "is not a whole number, so it is no count. If it is a rate, give the events as "
            "`outcome` and the time as `exposure`.",
        ),
        (name, count > _MOST_EVENTS, "is too large for a count of one patient's events."),
        (
            column,
            exposure <= 0,
            "is not an exposure above 0. Give the time itself, and not its logarithm. For a "
            "patient who was never followed, leave the cell empty.",
        ),
    ):
        if is_wrong.any():
            raise columns.fault(place, int(is_wrong.argmax()), problem)
