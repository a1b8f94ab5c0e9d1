"""The synthetic models of Gu, Liu and Ma (2025), Section 6.1 and Appendix A."""

from functools import cached_property
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.streams import Stream, stream
from semitrial.populations.base import Covariates, Draws, Population, Sample, Streams, expit

MODELS = {"model1": 0.1, "model2": 0.1, "figure1": 0.0}  # the scale matrix is this ** |i − j|
TAILS = ("multivariate", "independent")
DIMENSION = 30
STRATA = ("1", "2", "3", "4")
STRATUM_SHARES = (0.2, 0.2, 0.3, 0.3)
_DEGREES = 5
_T_VARIANCE = _DEGREES / (_DEGREES - 2)


class SyntheticPopulation(Population):
    """X = L·T, where LL' is the scale matrix and T is a spherical t vector or independent t's."""

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        stratum = np.searchsorted(np.cumsum(STRATUM_SHARES[:-1]), generator.random(n), side="right")
        return {"stratum": stratum.astype(np.int8), **self.draw_noise(generator, n)}

    def stratum(self, draws: Draws) -> Ints:
        return draws["stratum"]

    def sample(self, draws: Draws, wanted: Covariates, own: Streams, padding: Streams) -> Sample:
        stratum, p = draws["stratum"], len(self.names(wanted))
        count, n = stratum.shape
        covariates, means = np.empty((count, n, p)), np.empty((2, count, n))
        for index, generator in enumerate(own()):
            t = self._draw_t(generator, n)
            x = t @ self._factor.T
            covariates[index, :, :DIMENSION] = x[:, :p]
            if self.binary:
                means[:, index] = _model2_logits(x, x.sum(axis=1))
            else:
                # X'Σ⁻¹X = T'T
                control = 2 * x @ self.columns["beta"] - 0.5 * x[:, 3] ** 2
                means[:, index] = stratum[index] + 1 + np.array([control, 0.05 * np.vecdot(t, t)])
        if p > DIMENSION:
            for x, generator in zip(covariates, padding(), strict=True):
                x[:, DIMENSION:] = generator.standard_t(_DEGREES, (p - DIMENSION, n)).T
        rows = np.arange(count * n).reshape(count, n)
        return Sample((means[0], means[1]), covariates.reshape(count * n, p), rows)

    def names(self, wanted: Covariates) -> list[str]:
        return [f"x{index + 1}" for index in range(DIMENSION if wanted.p is None else wanted.p)]

    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        p, count = len(self.names(wanted)), len(STRATUM_SHARES)
        scale = np.eye(p)
        scale[:DIMENSION, :DIMENSION] = (self._factor @ self._factor.T)[:p, :p]
        return np.zeros((count, p)), np.tile(_T_VARIANCE * scale, (count, 1, 1))

    @cached_property
    def _factor(self) -> Floats:
        return _scale_factor(self.facts["model"])

    def _draw_t(self, generator: np.random.Generator, n: int) -> Floats:
        if self.facts["tails"] == "independent":
            return generator.standard_t(_DEGREES, (n, DIMENSION))
        normal = generator.standard_normal((n, DIMENSION))
        return normal / np.sqrt(generator.chisquare(_DEGREES, (n, 1)) / _DEGREES)


def build_synthetic(model: str, tails: str, seed: int) -> SyntheticPopulation:
    generator = stream(seed, Stream.POPULATION)
    facts: dict[str, Any] = {
        "kind": "synthetic",
        "model": model,
        "tails": tails,
        "binary": model == "model2",
        "strata": list(STRATA),
        "strata_levels": [[code] for code in range(len(STRATUM_SHARES))],
        "notes": [],
    }
    if facts["binary"]:
        logit0, logit1 = _model2_reference(tails, generator)
        effects = (expit(logit1) - expit(logit0)).mean(axis=1)
        facts["true_effect"] = float(effects.mean())
        facts["true_effect_error"] = float(effects.std(ddof=1) / np.sqrt(len(effects)))
        return SyntheticPopulation({"mean1": logit1.ravel()}, facts)
    beta = generator.uniform(-1, 1, DIMENSION)
    # E[0.05·T'T] − E[−0.5·X4²]
    facts["true_effect"] = (0.05 * DIMENSION + 0.5) * _T_VARIANCE
    facts["noise_sd"] = [0.1, 0.1]
    return SyntheticPopulation({"beta": beta / np.linalg.norm(beta)}, facts)


def _scale_factor(model: str) -> Floats:
    index = np.arange(DIMENSION)
    return np.linalg.cholesky(MODELS[model] ** np.abs(index[:, None] - index))


def _model2_logits(x: Floats, total: Floats) -> Floats:
    """Both arms' logits, from the first three coordinates and the sum of all thirty."""
    control = -1 + 1.5 * total - 2 * x[:, 0] ** 2
    treated = -3 + 0.5 * total + 2 * x[:, 1] ** 2 + 0.5 * x[:, 2] ** 4
    return np.array([control, treated])


def _model2_reference(tails: str, generator: np.random.Generator) -> Floats:
    """Logits (2, sets, points) at independent sets of scrambled Sobol points.

    The logits depend on five numbers only: T1, T2, T3, a weighted sum of the other T's, and the
    common scale. In so few dimensions these points beat plain Monte Carlo by far, and the spread
    between the sets measures their error.
    """
    from scipy import special
    from scipy.stats import qmc

    factor, sets, points = _scale_factor("model2"), 16, 2**15
    weights = factor.sum(axis=0)
    logits = np.empty((2, sets, points))
    for index in range(sets):
        u = qmc.Sobol(5, bits=52, rng=generator).random(points)
        if tails == "independent":
            t = special.stdtrit(_DEGREES, u[:, :3])
            half = generator.standard_t(_DEGREES, (points // 2, DIMENSION - 3)) @ weights[3:]
            rest = np.sort(np.r_[half, -half])[(u[:, 3] * points).astype(int)]
        else:
            spherical = special.ndtri(u[:, :4]) / np.sqrt(
                special.chdtri(_DEGREES, u[:, 4:]) / _DEGREES
            )
            t, rest = spherical[:, :3], spherical[:, 3] * np.linalg.norm(weights[3:])
        logits[:, index] = _model2_logits(t @ factor[:3, :3].T, t @ weights[:3] + rest)
    return logits
