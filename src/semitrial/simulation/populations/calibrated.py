"""A population with the trial's own variance, and only as much signal as the trial shows."""

from functools import cached_property

import numpy as np

from semitrial.base.arrays import Array
from semitrial.simulation.populations.fitted import FittedPopulation, draw_patients


class CalibratedPopulation(FittedPopulation):
    """Each arm's residuals lie in bands of similar fitted means, each with the mean 0.

    The column `band{arm}` holds every patient's band in that arm.
    """

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        if self.facts.noise != "residuals":
            return super().draw(generator, n)
        draws = {"patient": (patient := draw_patients(generator, len(self.trial.arm), n))}
        for arm, (order, start, size) in enumerate(self._bands):
            place = start[patient] + (generator.random(n) * size[patient]).astype(np.int32)
            draws[f"residual{arm}"] = order[place]
        return draws

    @cached_property
    def _bands(self) -> list[tuple[Array, Array, Array]]:
        """For each arm: its residuals by band, and where each patient's band lies in them."""
        found = []
        for arm in range(len(self.arms)):
            band = self.columns[f"band{arm}"]
            own = band[self.trial.arm == arm]
            sizes = np.bincount(own)
            order = np.argsort(own, kind="stable").astype(np.int32)
            found.append((order, (np.cumsum(sizes) - sizes)[band], sizes[band]))
        return found
