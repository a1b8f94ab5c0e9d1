"""A measurement."""

import math

import numpy as np

from semitrial.base.arrays import Array, Floats
from semitrial.outcomes.contrasts import DIFFERENCE, RATIO
from semitrial.outcomes.glm import GamRecipe, GlmKind
from semitrial.outcomes.kind import Endpoint, OutcomeKind
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.ordinal import Ranked
from semitrial.outcomes.ordinal.wins import WIN_ODDS


class Continuous(GlmKind):
    name = folder = "continuous"
    contrasts = (DIFFERENCE, RATIO)
    assumed, is_shifted = "sd", True
    # With the identity link, pyGAM's first step is already the solution.
    gam = GamRecipe("LinearGAM", "GCV", {"penalties": None}, tolerance=math.inf, from_zero=False)
    noise_column = "normal"

    def with_endpoint(self, endpoint: Endpoint) -> OutcomeKind:
        return Ranked(endpoint) if endpoint.contrast == WIN_ODDS.name else self

    def mean(self, predictor: Floats) -> Floats:
        return predictor

    def variance(self, mean: Floats | float, sd: float) -> float:
        return sd**2

    def deviance(self, y: Floats, predictor: Floats) -> float:
        return float(((y - predictor) ** 2).sum())

    def dispersion(self, deviance: float, df: float) -> float:
        return deviance / df

    def constant_predictor(self, y: Floats) -> float | None:
        return float(y.mean())

    def shift(self, predictor: Floats, mean: float, target: float) -> float:
        return target - mean

    def standardisation(self, y: Floats) -> tuple[float, float]:
        return float(y.mean()), float(y.std())

    def bounded(self, predictor: Floats, observed: Floats) -> Floats:
        return np.asarray(np.clip(predictor, observed.min(), observed.max()))

    def without_effect(self, outcomes: Outcomes) -> Floats:
        y, arm, _ = outcomes
        means = np.bincount(arm, y) / np.bincount(arm)
        return np.asarray(y - (means - means[0])[arm])

    def noise_for(self, setting: str) -> str:
        return setting

    def draw_noise(self, generator: np.random.Generator, n: int) -> Array:
        return generator.standard_normal(n, np.float32)

    def outcome(self, predictor: Floats, noise: Array, noise_sd: float) -> Floats:
        return np.asarray(predictor + noise_sd * noise.astype(float))
