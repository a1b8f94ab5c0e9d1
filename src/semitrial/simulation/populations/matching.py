"""Make a population's strata and terms save what they do on the real patients."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from semitrial.base.arrays import Floats
from semitrial.simulation.populations.projection import (
    Projection,
    direct_ratio,
    residual_variances,
    squared_residuals,
)
from semitrial.trial.patients import Trial

STRATA, TERMS = "strata", "linear terms"
CURVES, INTERACTIONS = "curves", "interactions with the arm"


@dataclass(frozen=True)
class Matching:
    trial: Trial  # with one number for each patient
    c: Floats  # the factor of each block, which is changed in place
    # At those factors: the (K, patients) true means, and each arm's variance about them.
    population: Callable[[], tuple[Floats, Floats]]
    most: float = 1.0  # of a factor, without strata
    tolerance: float = 2e-12

    def match(self, names: Sequence[str], terms: Floats) -> None:
        """The strata, and then the terms. `names` are the blocks'."""
        trial = self.trial
        nested = [
            (0 * trial.stratum, terms[:, :0]),
            (trial.stratum, terms[:, :0]),
            (trial.stratum, terms),
        ]
        squares = [squared_residuals(trial, *model) for model in nested]
        models = [Projection(*model) for model in nested]
        for _ in range(2):  # on the logit scale, each changes what the other saves
            for place, name in enumerate((STRATA, TERMS)):
                if name in names and (direct := direct_ratio(squares[place + 1], squares[place])):
                    self._solve(names.index(name), models[place : place + 2], direct.ratio)

    def _solve(self, step: int, models: Sequence[Projection], ratio: float) -> None:
        n = len(self.trial.arm)
        shares = np.bincount(self.trial.arm) / n

        def excess(c: float) -> float:
            self.c[step] = c
            means, noise = self.population()
            before, after = (
                shares @ residual_variances(m, means, noise, shares)[0] for m in models
            )
            return float(after / before - ratio)

        # Many strata take up some of the terms' signal by chance, so those may need more than 1.
        most = self.most * math.sqrt(n / (n - models[0].parameters))
        is_beyond = excess(most) >= 0
        self.c[step] = (
            0
            if excess(0) <= 0
            else most
            if is_beyond
            else brentq(excess, 0, most, xtol=self.tolerance)
        )


def signal_share(gain: float, noise: float) -> float:
    """Of a block that lowers the deviance by `gain`, where chance alone would give `noise`."""
    return max(0.0, 1 - noise / gain) if gain > 0 else 0.0
