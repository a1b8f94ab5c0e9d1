"""The variance of a mean at the target visit, split by the visit that first reveals it.

Lu, Luo and Chen (2008) divide each visit's part by the share of patients who stay until then.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints, reciprocal
from semitrial.estimators.repeated.predicted import predicted_outcomes, staying
from semitrial.estimators.trials import Trials
from semitrial.outcomes.closed_form import Assumptions, ClosedForm, ControlLevel, level_of_mean
from semitrial.outcomes.glm import GlmKind
from semitrial.outcomes.model import Outcomes


class Revealed(NamedTuple):
    pseudo_outcomes: Floats
    variances: Floats  # (J,): they add up to the target's residual variance, had all stayed


def revealed(outcome: Array, stratum: Ints, terms: Floats, coefficients: int) -> Revealed | None:
    """From one regression at each visit, for all these patients. None if too few of them stay."""
    rows = np.arange(len(outcome))[None]
    strata = stratum[None], int(stratum.max()) + 1
    values, failure, by_visit = predicted_outcomes(
        Trials(outcome[None], 0 * rows, 1, *strata, terms, rows)
    )
    variances = by_visit[0, 0]
    if failure[0] or not variances.any():
        return None
    # A visit fits some of the later ones' variance by chance, which is taken off its part.
    df = staying(~np.isnan(outcome["visits"])).sum(axis=0) - coefficients
    by_chance = variances / np.maximum(df, 1)
    return Revealed(values[0], variances - (by_chance.sum() - by_chance.cumsum()))


class WithDropout(ClosedForm):
    """The delta method, with each arm's variance as it would be had all stayed, then inflated."""

    def __init__(
        self, kind: GlmKind, outcomes: Outcomes, assumed: Assumptions, by_arm: Floats | None = None
    ):
        super().__init__(assumed)
        self._kind, self._outcomes = kind, outcomes
        self.takes_source_sd = kind.assumed == "sd" and not assumed.sd
        if by_arm is not None:
            weights = self._parts if any(self._parts) else None
            self.inflation = float(np.average(by_arm[[0, assumed.arm]], weights=weights))

    def control_level(self) -> ControlLevel | None:
        values, arm, _ = self._outcomes
        at = partial(WithDropout, self._kind, self._outcomes)
        return level_of_mean(values["visits"][:, -1], arm, self._kind.mean_range[1], self, at)

    def inflated(self, by_arm: Floats) -> "WithDropout":
        return WithDropout(self._kind, self._outcomes, self.assumed, by_arm)

    @property
    def variance(self) -> float:
        return self.inflation * sum(self._parts)

    @cached_property
    def _parts(self) -> list[float]:
        """What the control and the treated arm add to the variance."""
        assumed, parts = self.assumed, []
        treated = self._kind.treated_mean(assumed.contrast, assumed.control, assumed.effect)
        for arm, mean in ((0, assumed.control), (assumed.arm, treated)):
            variance = float(self._kind.variance(mean, assumed.sd or self._sds[arm]))
            slope = float(assumed.contrast.slope(np.array(mean)))
            parts.append(slope**2 * variance / assumed.shares[arm])
        return parts

    @cached_property
    def _sds(self) -> Floats:
        """Each arm's, had all stayed. Their pooled variance is the MMRM's, which is more stable."""
        outcome, arm, arms = self._outcomes

        def variance(outcome: Array, terms: Floats) -> float:
            fit = revealed(outcome, np.zeros(len(outcome), int), terms, 1 + terms.shape[1])
            return float(fit.variances.sum() if fit else np.nanvar(outcome["visits"][:, -1]))

        members = 1.0 * (arm[:, None] == np.arange(len(arms)))
        alone = np.array([variance(outcome[rows], members[rows, :0]) for rows in members.T == 1])
        pooled = variance(outcome, members[:, 1:])
        return np.asarray(np.sqrt(alone * pooled * reciprocal(members.mean(axis=0) @ alone)))
