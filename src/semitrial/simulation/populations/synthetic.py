"""The synthetic models of Gu, Liu and Ma (2025), Section 6.1 and Appendix A."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.labels import label_key
from semitrial.base.stratification import Stratification
from semitrial.base.streams import Stream, stream
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Terms
from semitrial.outcomes import BINARY, CONTINUOUS
from semitrial.outcomes.glm import GlmKind, GlmModel
from semitrial.outcomes.model import Draws, StoredModel
from semitrial.simulation.populations.base import Population, Sample, Streams

MODELS = {"model1": 0.1, "model2": 0.1, "figure1": 0.0}  # the scale matrix is this ** |i − j|
TAILS = ("multivariate", "independent")
DIMENSION = 30
COVARIATES = tuple(f"x{index + 1}" for index in range(DIMENSION))
ARMS = ("0", "1")
STRATA = Stratification(("1", "2", "3", "4"), np.arange(4)[:, None])
STRATUM_SHARES = (0.2, 0.2, 0.3, 0.3)
_DEGREES = 5
_T_VARIANCE = _DEGREES / (_DEGREES - 2)


@dataclass(frozen=True)
class SyntheticFacts:
    model: str
    tails: str
    integrals: list[list[float]]  # the arms' true means, or independent estimates of them
    kind: str = "synthetic"


def outcome_kind(model: str) -> GlmKind:
    return BINARY if model == "model2" else CONTINUOUS


class SyntheticPopulation(Population):
    """X = L·T, where LL' is the scale matrix and T is a spherical t vector or independent t's."""

    facts: SyntheticFacts

    def __init__(self, columns: Mapping[str, Array], facts: SyntheticFacts):
        self.columns, self.facts = columns, facts
        self.kind = kind = outcome_kind(facts.model)
        self.arms, self.strata = ARMS, STRATA
        # Only Model 2 stores predictors: a large sample of its treated logits, to set an effect by.
        predictors = {f"mean{arm}": columns.get(f"mean{arm}", np.empty(0)) for arm in (0, 1)}
        stored = StoredModel(predictors, kind.noise_column, [0.1, 0.1])
        self.model = GlmModel(kind, stored, np.mean(facts.integrals, axis=0).tolist())
        self._factor = _scale_factor(facts.model)

    @property
    def integrals(self) -> Sequence[Sequence[float]]:
        return self.facts.integrals if self.facts.integrals[1:] else ()

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        stratum = draw_strata(generator, n, STRATUM_SHARES).astype(np.int8)
        return {"stratum": stratum, **self.model.draw(generator, stratum)}

    def stratum_means(self, arm: int, shift: float) -> Floats | None:
        levels = np.arange(len(STRATUM_SHARES))
        return (
            None
            if self.integrals
            else self.model.means[arm] + shift + levels - levels @ STRATUM_SHARES
        )

    def stratum(self, draws: Draws) -> Ints:
        return draws["stratum"]

    def sample(
        self, draws: Draws, wanted: Sequence[Covariates], own: Streams, padding: Streams
    ) -> Sample:
        stratum, chosen = draws["stratum"], [coordinates(each) for each in wanted]
        p = max((index + 1 for own in chosen for index in own), default=0)
        count, n = stratum.shape
        covariates, means = np.empty((count, n, p)), np.empty((2, count, n))
        for index, generator in enumerate(own()):
            t = self._draw_t(generator, n)
            x = t @ self._factor.T
            covariates[index, :, :DIMENSION] = x[:, :p]
            if self.facts.model == "model2":
                means[:, index] = _model2_logits(x, x.sum(axis=1))
            else:
                # X'Σ⁻¹X = T'T
                control = 2 * (x @ self.columns["beta"]) - 0.5 * x[:, 3] ** 2
                means[:, index] = stratum[index] + 1 + np.array([control, 0.05 * np.vecdot(t, t)])
        if p > DIMENSION:
            for x, generator in zip(covariates, padding(), strict=True):
                x[:, DIMENSION:] = generator.standard_t(_DEGREES, (p - DIMENSION, n)).T
        rows = np.arange(count * n).reshape(count, n)
        table = covariates.reshape(count * n, p)
        tables = (table if len(own) == p else np.take(table, own, axis=1) for own in chosen)
        return Sample(list(means), [Terms(each, rows) for each in tables])

    def names(self, wanted: Covariates) -> list[str]:
        return [f"x{index + 1}" for index in coordinates(wanted)]

    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        chosen, count = np.array(coordinates(wanted), dtype=int), len(STRATUM_SHARES)
        scale = np.eye(max(DIMENSION, len(chosen)))
        scale[:DIMENSION, :DIMENSION] = self._factor @ self._factor.T
        covariance = _T_VARIANCE * scale[np.ix_(chosen, chosen)]
        return np.zeros((count, len(chosen))), np.tile(covariance, (count, 1, 1))

    def _draw_t(self, generator: np.random.Generator, n: int) -> Floats:
        if self.facts.tails == "independent":
            return generator.standard_t(_DEGREES, (n, DIMENSION))
        normal = generator.standard_normal((n, DIMENSION))
        normal /= np.sqrt(generator.chisquare(_DEGREES, (n, 1)) / _DEGREES)
        return normal


def build_synthetic(model: str, tails: str, seed: int) -> SyntheticPopulation:
    generator = stream(seed, Stream.POPULATION)
    if model == "model2":
        logits = _model2_reference(tails, generator)
        risks = outcome_kind(model).mean(logits).mean(axis=2).T.tolist()
        return SyntheticPopulation(
            {"mean1": logits[1].ravel()}, SyntheticFacts(model, tails, risks)
        )
    beta = generator.uniform(-1, 1, DIMENSION)
    facts = SyntheticFacts(model, tails, [model1_means()])
    return SyntheticPopulation({"beta": beta / np.linalg.norm(beta)}, facts)


def draw_strata(generator: np.random.Generator, n: int, shares: Sequence[float]) -> Ints:
    return np.searchsorted(np.cumsum(shares[:-1]), generator.random(n), side="right")


def model1_means() -> list[float]:
    """E[stratum − 0.5·X4²] and E[stratum + 0.05·T'T]."""
    stratum = sum(
        int(label) * share for label, share in zip(STRATA.labels, STRATUM_SHARES, strict=True)
    )
    return [stratum - 0.5 * _T_VARIANCE, stratum + 0.05 * DIMENSION * _T_VARIANCE]


def coordinates(wanted: Covariates) -> list[int]:
    if wanted.columns is not None:
        return sorted({COVARIATES.index(label_key(name)) for name in wanted.columns})
    return list(range(DIMENSION if wanted.p is None else wanted.p))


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
