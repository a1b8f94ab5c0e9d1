"""Simulated counts: Poisson, at the patient's rate times a gamma frailty, over a real exposure."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.outcomes.count.rates import counted_over, rate_variance
from semitrial.outcomes.model import Draws, OutcomeModel

_LARGE_MEAN = 100.0  # Above it, a quantile comes from the normal one, and not from a search.


class RatesModel(OutcomeModel):
    """The predictors are log rates.

    An exposure is drawn apart from the patient. An arm's events over its exposure, and the mean of
    its patients' rates, then have the same true value, so one truth serves every estimator.
    """

    def __init__(self, predictors: Sequence[Floats], dispersion: float, exposures: Floats):
        self.predictors, self.dispersion, self._exposures = predictors, dispersion, exposures
        self.means = [float(np.exp(predictor).mean()) for predictor in predictors]

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        n, alpha = len(patient), self.dispersion
        frailty = generator.gamma(1 / alpha, alpha, n) if alpha else np.ones(n)
        return {
            "frailty": frailty.astype(np.float32),
            "uniform": generator.random(n, np.float32),
            "exposure": generator.integers(len(self._exposures), size=n, dtype=np.int32),
        }

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        """The rate at which the patient would have events."""
        return np.asarray(np.exp(predictor) * draws["frailty"])

    def observe(self, draws: Draws, potential: Sequence[Array], arm: Ints) -> Array:
        exposure = np.take(self._exposures, draws["exposure"])
        mean = super().observe(draws, potential, arm) * exposure
        # Half a step of single precision centres the uniform draws, and keeps them above 0.
        chance = draws["uniform"].astype(float) + 2.0**-25
        return counted_over(poisson_quantiles(chance, mean), exposure)

    def shift(self, arm: int, target: float) -> float:
        return math.log(target / self.means[arm])

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        rates = np.exp(np.array(self.predictors) + np.array(shifts)[:, None])
        marginal = (1 + self.dispersion) * unevenness(rates) - 1
        total = rate_variance(rates.mean(axis=1), marginal, self._exposures)
        return rates, total - rates.var(axis=1)


def unevenness(rates: Floats) -> Floats:
    """Each arm's mean squared rate over its squared mean rate."""
    return np.asarray((rates**2).mean(axis=1) / rates.mean(axis=1) ** 2)


def poisson_quantiles(chance: Floats, mean: Floats) -> Floats:
    """Inversion lets the same stored draws serve every effect."""
    count, is_large = np.zeros(mean.shape), mean > _LARGE_MEAN
    # Cornish and Fisher's expansion, whose error falls as 1/mean, is rarely off even by one.
    z, root = np.array([*map(NormalDist().inv_cdf, chance[is_large])]), np.sqrt(mean[is_large])
    count[is_large] = np.floor(root**2 + root * z + (2 + z**2) / 6 - (2 * z + z**3) / (72 * root))

    going = np.flatnonzero(~is_large)
    mean, left = mean.ravel()[going], chance.ravel()[going]
    mass, events = np.exp(-mean), 0
    while len(going):
        left -= mass
        more, events = np.flatnonzero(left > 0), events + 1
        going, mean, left = going[more], mean[more], left[more]
        mass = mass[more] * mean / events
        count.ravel()[going] = events
    return count
