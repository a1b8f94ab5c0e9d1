"""The large-sample size for a win odds, from the control's levels and proportional odds."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from semitrial.outcomes.closed_form import Assumptions, ClosedForm, ControlLevel
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.ordinal.levels import Distributions
from semitrial.words import Message, message

MOST_LISTED = 12  # levels that a table, a figure or a sentence shows one by one
_NOTABLE_SHARE = 0.1  # of the treated, at levels that a plan cannot give them


class WinOddsForm(ClosedForm):
    """Near no effect, the variance is (1 − Σp³)·4/3 times the sum of the arms' inverse shares."""

    def __init__(self, outcomes: Outcomes, assumed: Assumptions, label: Callable[[float], str]):
        super().__init__(assumed)
        self._outcomes, self._label, self._source = outcomes, label, Distributions.of(outcomes)
        self._arms = self._source.under(assumed.contrast.on_scale(assumed.effect))

    @cached_property
    def variance(self) -> float:
        arm, shares = self.assumed.arm, self.assumed.shares
        return float(self._arms.pair(arm).variances @ (1 / shares[[0, arm]]))

    def control_level(self) -> ControlLevel | None:
        """The control's 1 − Σp³, as the mean of that value plus each patient's influence on it."""
        is_control, level = self._outcomes.arm == 0, self._outcomes.values["level"]
        shares = self._source.shares[0]
        tied = shares[np.searchsorted(self._source.levels, level, side="right") - 1]
        over = is_control * (1 + 2 * (shares**3).sum() - 3 * tied**2)
        if shares.max() == 1:
            return None
        return ControlLevel(over, 1.0 * is_control, lambda factor: factor * self.variance, False)

    def facts(self) -> dict[str, Any]:
        pair, levels = self._arms.pair(self.assumed.arm), self._arms.levels
        return {
            "levels": [*map(self._label, levels)] if len(levels) <= MOST_LISTED else [],
            "control_shares": pair.control.tolist(),
            "treated_shares": pair.treated.tolist(),
            "chance": pair.chance,
            "odds_ratio": math.exp(self._arms.log_odds_ratio or 0),
        }

    def warnings(self) -> list[Message]:
        control, treated = self._source.pair(self.assumed.arm)
        worst, best = np.flatnonzero(control)[[0, -1]]
        beyond = float(treated[:worst].sum() + treated[best + 1 :].sum())
        if beyond < _NOTABLE_SHARE or len(control) > MOST_LISTED:
            return []
        return [message("ordinal.plan.beyond_control", share=beyond)]
