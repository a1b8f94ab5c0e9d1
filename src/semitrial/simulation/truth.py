"""An outcome model under the effect and the assumptions that one scenario sets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.errors import InputError
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.model import Aim, OutcomeModel
from semitrial.simulation.populations.base import Population


@dataclass(frozen=True)
class Conditions:
    """Each list has an entry for each arm."""

    model: OutcomeModel
    means: list[float]
    shifts: list[float]  # of the predictors
    stretches: list[float]  # of the outcomes about their mean

    @classmethod
    def of(
        cls,
        population: Population,
        contrast: Contrast,
        effect: float | None,
        sd: float | None = None,
        control_risk: float | None = None,
        shares: Floats | None = None,  # of the arms; by default the source trial's
        dropout: float | None = None,
    ) -> "Conditions":
        model = population.model.under(
            None if effect is None else contrast.on_scale(effect), shares
        )
        means = list(model.means)
        if effect is not None:
            control = means[0] if control_risk is None else control_risk
            treated = population.kind.treated_mean(contrast, control, effect)
            means = [control] + [treated] * (len(means) - 1)
        pairs = enumerate(zip(means, model.means, strict=True))
        shifts = [0.0 if new == old else model.shift(arm, new) for arm, (new, old) in pairs]
        if sd is not None and not all(model.sds):
            raise InputError("An arm's outcome does not vary, so it cannot be given an `sd`.")
        stretches = [1.0] * len(means) if sd is None else [sd / fitted for fitted in model.sds]
        if contrast.scales and effect is not None:
            # An arm's SD keeps its proportion to the mean. A stated SD is the control's.
            before = [means[0]] * len(means) if sd else model.means
            if min(*before, *means) <= 0:
                raise InputError("`effect_by` scale needs a mean above 0 in every arm. Use shift.")
            stretches = (np.multiply(stretches, means) / before).tolist()
        aim = Aim(means, shifts, stretches, effect is not None, dropout, shares)
        return cls(model.aimed(aim), means, shifts, stretches)

    @cached_property
    def signal_and_noise(self) -> tuple[Floats, Floats]:
        """The source patients' (K, patients) true means, and each arm's variance about them."""
        means, noise = self.model.signal_and_noise(self.shifts)
        stretched = [self.stretched(arm, values) for arm, values in enumerate(means)]
        return np.array(stretched), np.square(self.stretches) * noise

    def stretched(self, arm: int, values: Floats) -> Floats:
        if self.stretches[arm] == 1:
            return values
        return self.means[arm] + self.stretches[arm] * (values - self.means[arm])
