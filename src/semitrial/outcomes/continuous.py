"""A measurement."""

import math
from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.errors import joined
from semitrial.outcomes.kind import Gam, OutcomeKind


class Continuous(OutcomeKind):
    name = "continuous"
    contrasts = MappingProxyType({"difference": "difference in means", "ratio": "ratio of means"})
    mean_range = (-math.inf, math.inf)
    # With the identity link, the first step is the solution.
    gam = Gam("LinearGAM", "GCV", {"penalties": None}, tolerance=math.inf, from_zero=False)
    support_words = ""
    assumed, is_shifted = "sd", True
    noise_column = "normal"
    mean_words, predictor_words, model_words = "mean", "means", "additive model"
    quantiles = (0.05, 0.25, 0.5, 0.75, 0.95)
    figure = "histograms"

    def holds(self, values: Floats) -> bool:
        return True

    def cautions(self, y: Floats, arm: Ints, arms: Sequence[str]) -> list[str]:
        return []

    def support(self, y: Floats, arm: Ints) -> int:
        return int(np.bincount(arm).min())

    def check_model(self, x: Floats, y: Floats, names: Sequence[str]) -> str:
        return ""

    def standardisation(self, y: Floats) -> tuple[float, float]:
        return float(y.mean()), float(y.std())

    def constant_predictor(self, y: Floats) -> float | None:
        return float(y.mean())

    def bounded(self, predictor: Floats, observed: Floats) -> Floats:
        return np.asarray(np.clip(predictor, observed.min(), observed.max()))

    def mean(self, predictor: Floats) -> Floats:
        return predictor

    def unexplained_variance(self, predictor: Floats, noise_sd: float) -> float:
        return noise_sd**2

    def deviance(self, y: Floats, predictor: Floats) -> float:
        return float(((y - predictor) ** 2).sum())

    def scale(self, deviance: float, df: float) -> float:
        return deviance / df

    def without_effect(self, y: Floats, arm: Ints) -> Floats:
        means = np.bincount(arm, y) / np.bincount(arm)
        return np.asarray(y - (means - means[0])[arm])

    def variance_at(self, mean: float, sd: float) -> float:
        return sd**2

    def noise_for(self, setting: str) -> str:
        return setting

    def draw_noise(self, generator: np.random.Generator, n: int) -> Array:
        return generator.standard_normal(n, np.float32)

    def outcome(self, predictor: Floats, noise: Array, noise_sd: float) -> Floats:
        return np.asarray(predictor + noise_sd * noise.astype(float))

    def shift(self, predictor: Floats, mean: float, target: float) -> float:
        return target - mean

    def quantity(self, column: str, event: str | None) -> str:
        return f"mean {column!r}"

    def assumption(self, means: Sequence[float], sds: Sequence[float], arms: Sequence[str]) -> str:
        shown = [np.format_float_positional(sd, 3, fractional=False, trim="-") for sd in sds]
        if len(set(shown)) == 1:
            return f"an SD of {shown[0]} in each arm"
        return "SDs of " + joined(f"{sd} in arm {arm}" for sd, arm in zip(shown, arms, strict=True))
