"""A population of a real trial's patients, with fitted means in every arm."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.records import from_data
from semitrial.estimators.spec import Covariates
from semitrial.simulation.populations.base import Draws, Population, Sample, Streams, Terms
from semitrial.trial.patients import Trial, TrialFacts
from semitrial.words import Note


@dataclass(frozen=True)
class ArmModel:
    """How one arm's outcome model came out."""

    patients: int
    smoothing: float | None
    edf: float
    clipped: int
    r2_in_sample: float | None
    r2_cross_validated: float | None
    r2_population: float | None


@dataclass(frozen=True)
class Block:
    """One block of a calibrated model."""

    name: str
    df: float
    kept: float  # the share of its fitted variance that is taken to be signal


@dataclass(frozen=True)
class FittedFacts:
    trial: TrialFacts
    noise: str
    noise_sd: list[float]
    model_terms: list[str]
    fits: list[ArmModel]
    notes: list[Note]
    blocks: list[Block] = field(default_factory=list)
    kind: str = "fitted"


class FittedPopulation(Population):
    """Its columns are the trial's, `residual`, and each arm's predictors as `mean0`, `mean1`, …"""

    facts: FittedFacts
    is_modelled = True

    def __init__(self, columns: Mapping[str, Array], facts: FittedFacts):
        self.columns, self.facts = columns, facts
        self.trial = trial = Trial.from_stored(columns, facts.trial)
        self.kind, self.arms, self.strata = trial.kind, trial.arms, trial.strata
        self.noise_sd, self.notes = facts.noise_sd, facts.notes
        self.predictors: list[Floats] = [columns[f"mean{arm}"] for arm in range(len(self.arms))]
        self.means = [float(self.kind.mean(each).mean()) for each in self.predictors]
        self._residuals = [columns["residual"][trial.arm == arm] for arm in range(len(self.arms))]
        self._built: dict[Covariates, tuple[list[str], Floats]] = {}

    @classmethod
    def restore(cls, columns: Mapping[str, Array], facts: Mapping[str, Any]) -> Population:
        return cls(columns, from_data(FittedFacts, facts))

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        draws = {"patient": draw_patients(generator, len(self.trial.arm), n)}
        if self.facts.noise == "residuals":
            for arm, pool in enumerate(self._residuals):
                draws[f"residual{arm}"] = generator.integers(len(pool), size=n, dtype=np.int32)
        elif self.facts.noise != "none":
            draws |= self.draw_noise(generator, n)
        return draws

    @property
    def sds(self) -> list[float]:
        pairs = zip(self.predictors, self.noise_sd, strict=True)
        variances = (
            self.kind.mean(p).var() + self.kind.unexplained_variance(p, sd) for p, sd in pairs
        )
        return [*map(math.sqrt, variances)]

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        """The (K, patients) true means, and each arm's variance about them."""
        shifted = [*map(np.add, self.predictors, shifts)]
        noise = map(self.kind.unexplained_variance, shifted, self.noise_sd)
        return self.kind.mean(np.array(shifted)), np.array([*noise])

    def stratum_means(self, arm: int, shift: float) -> Floats | None:
        means = self.kind.mean(self.predictors[arm] + shift)
        return np.bincount(self.trial.stratum, means) / np.bincount(self.trial.stratum)

    def stratum(self, draws: Draws) -> Ints:
        return np.take(self.trial.stratum, draws["patient"])

    def outcome(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        if self.facts.noise == "residuals":
            return np.asarray(predictor + np.take(self._residuals[arm], draws[f"residual{arm}"]))
        return predictor if self.facts.noise == "none" else super().outcome(draws, arm, predictor)

    def sample(
        self, draws: Draws, wanted: Sequence[Covariates], own: Streams, padding: Streams
    ) -> Sample:
        patient = draws["patient"]
        predictors = [np.take(each, patient) for each in self.predictors]
        return Sample(predictors, [padded(*self._cut(each), patient, padding) for each in wanted])

    def shares_rows(self, wanted: Covariates) -> bool:
        return not self._cut(wanted)[1]

    def names(self, wanted: Covariates) -> list[str]:
        names = self._terms(wanted)[0][: wanted.p]
        return names + [f"noise{index + 1}" for index in range(self._cut(wanted)[1])]

    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        terms, extra = self._cut(wanted)
        count, real = len(self.strata.labels), terms.shape[1]
        mean, covariance = (
            np.zeros((count, real + extra)),
            np.tile(np.eye(real + extra), (count, 1, 1)),
        )
        for code in range(count):
            x = terms[self.trial.stratum == code]
            shifted = x - x[0]  # makes a constant column's variance exactly 0
            centred = shifted - shifted.mean(axis=0)
            mean[code, :real] = x.mean(axis=0)
            covariance[code, :real, :real] = centred.T @ centred / len(x)
        return mean, covariance

    def _terms(self, wanted: Covariates) -> tuple[list[str], Floats]:
        if wanted not in self._built:
            self._built[wanted] = self.trial.variables.only(wanted.columns).terms(wanted.groups)
        return self._built[wanted]

    def _cut(self, wanted: Covariates) -> tuple[Floats, int]:
        return wanted.cut(self._terms(wanted)[1])


def draw_patients(generator: np.random.Generator, rows: int, n: int) -> Ints:
    return generator.integers(rows, size=n, dtype=np.int32)


def padded(terms: Floats, extra: int, patient: Ints, padding: Streams) -> Terms:
    """The drawn patients' terms, and then `extra` columns of normal noise."""
    if not extra:
        return Terms(terms, patient)
    table = np.empty((*patient.shape, terms.shape[1] + extra))
    for x, rows, generator in zip(table, patient, padding(), strict=True):
        x[:, : terms.shape[1]] = terms[rows]
        # Drawn a column at a time, so that a larger p keeps the columns of a smaller one.
        x[:, terms.shape[1] :] = generator.standard_normal((extra, len(rows))).T
    return Terms(table.reshape(patient.size, -1), np.arange(patient.size).reshape(patient.shape))
