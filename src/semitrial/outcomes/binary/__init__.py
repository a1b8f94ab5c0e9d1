"""An event that a patient has (1) or has not (0)."""

import math
from collections.abc import Sequence

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes.contrasts import DIFFERENCE, RATIO, Contrast
from semitrial.outcomes.glm import GamRecipe, GlmKind
from semitrial.outcomes.model import Outcomes
from semitrial.words import Message

FEWEST_EVENTS = 10  # in an arm; docs/warnings.md has the simulation
_CERTAIN = 100.0  # a logit whose risk is exactly 1 in floating point
NO_ODDS = "an arm's risk is not between 0 and 1, so there is no odds ratio"
ODDS_RATIO = Contrast(
    "odds_ratio",
    "binary",
    link=lambda risk: np.log(risk / (1 - risk)),
    slope=lambda risk: 1 / (risk * (1 - risk)),
    inverse=lambda logit: 1 / (1 + np.exp(-logit)),
    domain=(0, 1),
    undefined=NO_ODDS,
    is_ratio=True,
)


class Binary(GlmKind):
    name = folder = "binary"
    contrasts = (DIFFERENCE, RATIO, ODDS_RATIO)
    mean_range = (0, 1)
    assumed = "control_risk"
    # The penalty is a normal prior with SD 2.5 on each linear logit, which keeps a separated fit
    # finite. pyGAM would start from an unpenalised fit, and can diverge from there.
    gam = GamRecipe("LogisticGAM", "UBRE", {"lam": 0.16}, tolerance=1e-6, from_zero=True)
    noise_column = "uniform"

    def cautions(self, outcomes: Outcomes) -> list[Message]:
        y, arm, arms = outcomes
        counts = zip(arms, np.bincount(arm, y).astype(int), np.bincount(arm), strict=True)
        few = [f"{k} of {n} in {name!r}" for name, k, n in counts if min(k, n - k) < FEWEST_EVENTS]
        return [self.message("few_events", few=few, least=FEWEST_EVENTS)] if few else []

    def fallback(self, outcomes: Outcomes) -> str | None:
        return "score" if self.cautions(outcomes) else None

    def mean(self, predictor: Floats) -> Floats:
        return np.asarray((1 + np.tanh(predictor / 2)) / 2)

    def variance(self, mean: Floats | float, sd: float) -> Floats | float:
        return mean * (1 - mean)

    def deviance(self, y: Floats, predictor: Floats) -> float:
        return 2 * float(np.logaddexp(0, (1 - 2 * y) * predictor).sum())

    def constant_predictor(self, y: Floats) -> float | None:
        return _logit(float(y.mean())) if np.ptp(y) else None

    def shift(self, predictor: Floats, mean: float, target: float) -> float:
        # By bisection, since importing SciPy's solver would cost each job more than this does.
        low, high = _logit(target) - predictor.max(), _logit(target) - predictor.min()
        while low < (middle := (low + high) / 2) < high and high - low > 1e-13:
            is_short = self.mean(predictor + middle).mean() < target
            low, high = (middle, high) if is_short else (low, middle)
        return float(middle)

    def support(self, y: Floats, arm: Ints) -> int:
        events = np.bincount(arm, y)
        return int(min(events.min(), (np.bincount(arm) - events).min()))

    def check_model(
        self, x: Floats, y: Floats, names: Sequence[str], arm: str = ""
    ) -> list[Message]:
        from semitrial.outcomes.binary.separation import is_completely_separated, separating_columns

        if np.ptp(y) == 0:
            raise InputError("every patient has the same outcome, so no model can be fitted.")
        if is_completely_separated(x, y):
            raise InputError(
                "the covariates predict every outcome (complete separation), so the fitted risks "
                "would be 0 and 1. Use fewer covariates, and check that each was measured at "
                "baseline."
            )
        terms = [names[column] for column in np.flatnonzero(separating_columns(x, y)).tolist()]
        return [self.message("separated", terms=terms, arm=arm)] if terms else []

    def without_effect(self, outcomes: Outcomes) -> Floats:
        return np.asarray(_CERTAIN * (2 * outcomes.values - 1))

    def noise_for(self, setting: str) -> str:
        if setting != "residuals":
            raise InputError("a binary outcome is always a Bernoulli draw. Remove this key.")
        return "bernoulli"

    def draw_noise(self, generator: np.random.Generator, n: int) -> Array:
        return generator.random(n, np.float32)

    def outcome(self, predictor: Floats, noise: Array, noise_sd: float) -> Floats:
        return (noise < self.mean(predictor)).astype(float)


def _logit(risk: float) -> float:
    return math.log(risk / (1 - risk))
