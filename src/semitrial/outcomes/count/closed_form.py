"""The textbook sample size for negative binomial counts."""

from functools import cached_property
from typing import Any

import numpy as np

from semitrial.outcomes.closed_form import Assumptions, ClosedForm, ControlLevel
from semitrial.outcomes.count.rates import marginal_dispersion, rate_variance
from semitrial.outcomes.model import Outcomes


class NegativeBinomialForm(ClosedForm):
    """For a ratio and one exposure t, each arm adds (1/(λt) + α)/share to the variance."""

    takes_source_sd = True

    def __init__(self, outcomes: Outcomes, assumed: Assumptions, treated: float):
        super().__init__(assumed)
        self._count, self._exposure = outcomes.values["count"], outcomes.values["exposure"]
        self._rates = np.array([assumed.control, treated])
        self._dispersion = max(marginal_dispersion(outcomes), 0)

    @cached_property
    def variance(self) -> float:
        assumed = self.assumed
        by_arm = rate_variance(self._rates, self._dispersion, self._exposure)
        slope = assumed.contrast.slope(self._rates)
        return float(slope**2 @ (by_arm / assumed.shares[[0, assumed.arm]]))

    def control_level(self) -> ControlLevel | None:
        """A ratio's variance is that of the counts over their squared rate. Both are all arms'."""
        if not self.assumed.contrast.is_ratio:
            return None
        return ControlLevel(self._count, self._exposure, lambda f: self.variance / f**2, False)

    def facts(self) -> dict[str, Any]:
        exposure = self._exposure
        return {
            "rates": self._rates,
            "dispersion": self._dispersion,
            "exposures": [exposure.min(), exposure.mean(), exposure.max()],
        }
