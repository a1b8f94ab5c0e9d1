"""An ordered outcome, such as a scale of disability, which is compared by the win odds."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.errors import InputError, KeyedError
from semitrial.outcomes.binary import FEWEST_EVENTS
from semitrial.outcomes.closed_form import Assumptions, ClosedForm
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import BY_NAME, Columns, Description, Endpoint, OutcomeKind, Reduced
from semitrial.outcomes.model import (
    Calibration,
    OutcomeModel,
    Outcomes,
    RealOutcomes,
    StoredModel,
)
from semitrial.outcomes.ordinal import wins
from semitrial.outcomes.ordinal.closed_form import MOST_LISTED, WinOddsForm
from semitrial.outcomes.ordinal.levels import Distributions, as_records
from semitrial.outcomes.ordinal.model import LevelsModel
from semitrial.outcomes.ordinal.wins import WIN_ODDS
from semitrial.words import Message, warning

_WIDEST_SCALE = 10  # from its lowest number to its highest, as in a rating from 0 to 10


class Ordinal(OutcomeKind):
    """Where lower is better, the levels are held negated. Only `stored` and `label` undo that."""

    name = folder = "ordinal"
    contrasts = (WIN_ODDS,)
    declared_by: str | None = BY_NAME
    other_options: Sequence[str] = ("order",)
    takes_event = False
    endpoint: Endpoint
    is_reduced = is_pairwise = True
    populations = ("calibrated", "observed")
    assumed = None

    def __init__(self, endpoint: Endpoint | None = None):
        self.endpoint = endpoint or Endpoint(WIN_ODDS.name)
        self.better = self.endpoint.better or "higher"
        self._sign = 1.0 if self.better == "higher" else -1.0

    def read(self, columns: Columns) -> tuple[Array, Bools]:
        from semitrial.outcomes.ordinal.reading import read_levels  # few jobs need the readers

        values = read_levels(columns)
        return self.restored({"outcome": values}), np.isnan(values)

    def is_suggested_by(self, values: Floats) -> bool:
        """A few whole numbers that lie close together."""
        is_short = np.ptp(values) <= _WIDEST_SCALE
        return bool(is_short and not (values % 1).any() and len(np.unique(values)) > 2)

    def with_endpoint(self, endpoint: Endpoint) -> Self:
        if endpoint.order and endpoint.better == "lower":
            raise InputError(
                "`order` runs from the worst level to the best, so it already says which end "
                "wins. List the levels that way, and remove `better`."
            )
        return type(self)(endpoint)

    def restricted(self, outcomes: Outcomes) -> tuple[Array, list[Message]]:
        is_stated = self.endpoint.better or self.endpoint.order
        return outcomes.values, [] if is_stated else [warning("ordinal.direction_assumed")]

    def stored(self, outcome: Array) -> dict[str, Array]:
        return {"outcome": self._sign * outcome["level"] + 0.0}

    def restored(self, columns: Mapping[str, Array]) -> Array:
        return as_records(self._sign * columns["outcome"] + 0.0)

    def label(self, level: float) -> str:
        """As the trial's file has it."""
        value, order = self._sign * level + 0.0, self.endpoint.order
        return order[int(value) - 1] if order else f"{value:.10g}"

    @property
    def settings(self) -> dict[str, Any]:
        return {"wins": self.endpoint.order[-1] if self.endpoint.order else self.better}

    @property
    def replay_options(self) -> dict[str, object]:
        declared = self.declared_by and self.name
        return {"outcome": "outcome", BY_NAME: declared, "better": self.better}

    def reduce(self, outcome: Array, arm: Ints, arm_count: int) -> Reduced:
        return wins.reduce_pairs(outcome["level"], arm)

    def pseudo_outcomes(self, outcome: Array, arm: Ints) -> Floats:
        return wins.pseudo_outcomes(outcome["level"], arm)

    def cautions(self, outcomes: Outcomes) -> list[Message]:
        few = []
        for code, label in enumerate(outcomes.arms):
            counts = np.unique(outcomes.of(code)["level"], return_counts=True)[1]
            if (others := counts.sum() - counts.max()) < FEWEST_EVENTS:
                few.append(f"{others} of {counts.sum()} in {label!r}")
        return [self.message("few_apart", few=few, least=FEWEST_EVENTS)] if few else []

    def describe(self, outcomes: Outcomes, stratum: Ints, level: float) -> Description:
        """Each arm's median, and its patients at each level of a short scale, the worst first."""
        listed = self.listed_levels(outcomes.values["level"])
        arms: list[dict[str, Any]] = []
        for code in range(len(outcomes.arms)):
            levels = outcomes.of(code)["level"]
            arms.append({"median": self.label(np.quantile(levels, 0.5, method="lower"))})
            if len(listed):
                arms[-1]["levels"] = {self.label(v): int((levels == v).sum()) for v in listed}
        return Description(arms)

    def listed_levels(self, level: Floats) -> Floats:
        """From the worst to the best, or none if they are too many to show one by one."""
        levels = np.union1d(level, 1 + np.arange(len(self.endpoint.order)))
        return levels if len(levels) <= MOST_LISTED else levels[:0]

    def noise_for(self, setting: str) -> str:
        if setting != "residuals":
            raise InputError("a win odds is always simulated with logistic noise. Remove this key.")
        return "logistic"

    def calibration(self, outcomes: Outcomes) -> Calibration:
        from semitrial.outcomes.ordinal.calibration import LevelsCalibration  # it imports SciPy

        return LevelsCalibration(outcomes)

    def without_effect(self, outcomes: Outcomes) -> Floats:
        return np.zeros(len(outcomes.arm))

    def model(self, outcomes: Outcomes, stored: StoredModel) -> OutcomeModel:
        if stored.noise == "none":
            return RealOutcomes(outcomes.values, stored.predictors)
        return LevelsModel(Distributions.of(outcomes), stored.predictors)

    def check_effects(
        self,
        outcomes: Outcomes,
        contrast: Contrast,
        effects: Sequence[float],
        null: float,
        shares: Floats,
        control: float | None,
    ) -> None:
        arms = Distributions.of(outcomes)
        for label, pair in zip(outcomes.arms[1:], arms.pairs, strict=True):
            if not 1e-12 < pair.chance < 1 - 1e-12:
                raise KeyedError(
                    "trial",
                    f"The levels of arm {label!r} do not overlap with the control's, so its win "
                    "odds is 0 or infinite, and no population can be fitted. Leave the arm out.",
                )
        for key, effect in [("margin", null), *(("effect", effect) for effect in effects)]:
            try:
                arms.under(contrast.on_scale(effect))
            except InputError as error:
                raise KeyedError(key, str(error)) from None

    def closed_form(self, outcomes: Outcomes, assumed: Assumptions) -> ClosedForm:
        return WinOddsForm(outcomes, assumed, self.label)


class Ranked(Ordinal):
    """A measurement whose contrast is the win odds. Each of its distinct values is a level."""

    name, declared_by, other_options = "continuous", None, ()
