"""Between a population's true arm means and the effects that a study sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semitrial.analysis.contrasts import Contrast
from semitrial.base.arrays import Floats
from semitrial.errors import InputError
from semitrial.outcomes.kind import OutcomeKind
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.fitted import FittedPopulation


def check_means(contrast: Contrast, means: Floats, arms: Sequence[str]) -> None:
    for mean, arm, is_defined in zip(means, arms, contrast.is_defined(means), strict=True):
        if not is_defined:
            raise InputError(
                f"Arm {arm!r} has the mean outcome {mean:.4g}, so there is no true "
                f"{contrast.name}. Use the difference."
            )


def treated_mean(contrast: Contrast, kind: OutcomeKind, control: float, effect: float) -> float:
    """The mean that gives a treated arm this effect."""
    check_means(contrast, np.array([control]), ["control"])
    if effect == contrast.null:
        return control
    mean = float(contrast.inverse(contrast.link(np.array(control)) + contrast.on_scale(effect)))
    low, high = kind.mean_range
    if not low < mean < high:
        raise InputError(
            f"effect {effect:g} is impossible: the control arm's {kind.mean_words} is "
            f"{control:.4f}, so this {kind.contrasts[contrast.name]} would put a treated arm's at "
            f"{mean:.4g}, outside {low:g} to {high:g}."
        )
    return mean


@dataclass(frozen=True)
class Conditions:
    """A population under one scenario's effect and assumptions. Each list has an entry an arm."""

    population: Population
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
    ) -> "Conditions":
        population = population.under(None if effect is None else contrast.on_scale(effect), shares)
        means = list(population.means)
        if effect is not None:
            control = means[0] if control_risk is None else control_risk
            treated = treated_mean(contrast, population.kind, control, effect)
            means = [control] + [treated] * (len(means) - 1)
        pairs = enumerate(zip(means, population.means, strict=True))
        shifts = [0.0 if new == old else population.shift(arm, new) for arm, (new, old) in pairs]
        if sd is not None and not all(population.sds):
            raise InputError("An arm's outcome does not vary, so it cannot be given an `sd`.")
        stretches = [1.0] * len(means) if sd is None else [sd / own for own in population.sds]
        return cls(population, means, shifts, stretches)

    @cached_property
    def signal_and_noise(self) -> tuple[Floats, Floats]:
        """Of a fitted population: the (K, patients) true means, and the variances about them."""
        assert isinstance(self.population, FittedPopulation)
        means, noise = self.population.signal_and_noise(self.shifts)
        stretched = [self.stretched(arm, own) for arm, own in enumerate(means)]
        return np.array(stretched), np.square(self.stretches) * noise

    def stretched(self, arm: int, values: Floats) -> Floats:
        if self.stretches[arm] == 1:
            return values
        return self.means[arm] + self.stretches[arm] * (values - self.means[arm])
