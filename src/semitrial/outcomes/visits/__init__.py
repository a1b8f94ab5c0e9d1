"""A measurement or an event at several visits, of which a patient may miss any.

The effect is at the last one, the target. All that concerns that one number is left to its kind.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.errors import InputError
from semitrial.estimators.repeated.predicted import predicted_outcomes
from semitrial.estimators.trials import Trials
from semitrial.outcomes.closed_form import Assumptions, ClosedForm
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.glm import GlmKind
from semitrial.outcomes.kind import OutcomeKind
from semitrial.outcomes.model import Calibration, OutcomeModel, Outcomes, StoredModel
from semitrial.outcomes.visits.closed_form import WithDropout
from semitrial.outcomes.visits.model import by_visit, visits_model
from semitrial.words import Message, say, say_if_any


class Visits(OutcomeKind):
    folder, populations = "visits", ("calibrated", "observed")

    def __init__(self, target: OutcomeKind, visits: Sequence[str]):
        if not isinstance(target, GlmKind):
            raise InputError(
                f"{target.called.capitalize()} has no visits and no predicted outcomes. "
                + target.say("leaving")
            )
        self.target, self.visits = target, visits
        self.name, self.contrasts = target.name, target.contrasts
        self.mean_range, self.assumed = target.mean_range, target.assumed
        self.is_shifted = target.is_shifted

    def stored(self, outcome: Array) -> dict[str, Array]:
        return dict(zip(self._columns, outcome["visits"].T, strict=True))

    def restored(self, columns: Mapping[str, Array]) -> Array:
        return by_visit(np.stack([columns[name] for name in self._columns], axis=-1))

    @property
    def replay_options(self) -> dict[str, object]:
        return {"outcome": "outcome", "earlier": self._columns[:-1]}

    @property
    def _columns(self) -> list[str]:
        return [*(f"visit{j}" for j in range(1, len(self.visits))), "outcome"]

    def pseudo_outcomes(self, outcome: Array, arm: Ints) -> Floats:
        """Predicted from the earlier visits alone."""
        zeros, no_terms = np.zeros((1, len(arm)), dtype=int), np.empty((1, 0))
        trial = Trials(outcome[None], arm[None], int(arm.max()) + 1, zeros, 1, no_terms, zeros)
        return np.asarray(predicted_outcomes(trial).values[0])

    def fallback(self, outcomes: Outcomes) -> str | None:
        return self.target.fallback(complete_cases(outcomes))

    def cautions(self, outcomes: Outcomes) -> list[Message]:
        return self.target.cautions(complete_cases(outcomes))

    def noise_for(self, setting: str) -> str:
        if setting != "residuals":
            raise InputError("all of a patient's visits take real residuals. Remove this key.")
        return self.target.noise_for(setting)

    def calibration(self, outcomes: Outcomes) -> Calibration:
        """Of one visit, whose missing outcomes have been filled."""
        return self.target.calibration(outcomes)

    def without_effect(self, outcomes: Outcomes) -> Floats:
        """Of one visit, whose missing outcomes have been filled."""
        return self.target.without_effect(outcomes)

    def model(self, outcomes: Outcomes, stored: StoredModel) -> OutcomeModel:
        return visits_model(self.target, outcomes, stored)

    def check_effects(
        self,
        outcomes: Outcomes,
        contrast: Contrast,
        effects: Sequence[float],
        null: float,
        shares: Floats,
        control: float | None,
    ) -> None:
        self.target.check_effects(
            complete_cases(outcomes), contrast, effects, null, shares, control
        )

    def closed_form(self, outcomes: Outcomes, assumed: Assumptions) -> ClosedForm:
        return WithDropout(self.target, outcomes, assumed)

    def say(self, name: str, /, **values: Any) -> str:
        """From its own words.toml, or else as the target's kind says it."""
        values |= {"kind": self, "endpoint": None}
        texts = (say_if_any(f"{kind.folder}.{name}", **values) for kind in (self, self.target))
        return next(filter(None, texts), "") or say(f"outcomes.{name}", **values)


def complete_cases(outcomes: Outcomes) -> Outcomes:
    """The target outcomes of the patients who have one."""
    target = outcomes.values["visits"][:, -1]
    seen = ~np.isnan(target)
    return Outcomes(target[seen], outcomes.arm[seen], outcomes.arms)
