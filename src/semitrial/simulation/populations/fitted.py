"""A population of a real trial's patients, with an outcome model for every arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.estimators.spec import Covariates, VisitModels
from semitrial.estimators.trials import Terms, Trials
from semitrial.outcomes.model import Draws, StoredModel
from semitrial.simulation.populations.base import Population, Sample, Streams
from semitrial.trial.dropout import with_visit_models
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
    notes: list[Note]
    model_terms: list[str] = field(default_factory=list)
    fits: list[ArmModel] = field(default_factory=list)  # of `per_arm`
    blocks: list[Block] = field(default_factory=list)  # of `calibrated`
    kind: str = "fitted"  # which stands for `per_arm`; or "calibrated", or "observed"


class FittedPopulation(Population):
    """Its columns are the trial's and the outcome model's."""

    facts: FittedFacts

    def __init__(self, columns: Mapping[str, Array], facts: FittedFacts):
        self.columns, self.facts, self.notes = columns, facts, facts.notes
        self.trial = trial = Trial.from_stored(columns, facts.trial)
        self.kind, self.arms, self.strata = trial.kind, trial.arms, trial.strata
        self.model = self.kind.model(
            trial.outcomes, StoredModel(columns, facts.noise, facts.noise_sd)
        )
        self.is_observed = facts.kind == "observed"
        self._built: dict[Covariates, tuple[list[str], Floats]] = {}

    @classmethod
    def of(cls, trial: Trial, model: StoredModel, notes: list[Note], **facts: Any) -> Self:
        columns, stored = trial.stored()
        notes = [*trial.notes, *notes]
        record = FittedFacts(stored, model.noise, model.noise_sd, notes=notes, **facts)
        return cls({**columns, **model.columns}, record)

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        patient = draw_patients(generator, len(self.trial.arm), n, self.is_observed)
        return {"patient": patient, **self.model.draw(generator, patient)}

    def stratum_means(self, arm: int, shift: float) -> Floats | None:
        if (means := self.model.expected(self.model.predictors[arm] + shift)) is None:
            return None
        return np.bincount(self.trial.stratum, means) / np.bincount(self.trial.stratum)

    def stratum(self, draws: Draws) -> Ints:
        return np.take(self.trial.stratum, draws["patient"])

    def sample(
        self, draws: Draws, wanted: Sequence[Covariates], own: Streams, padding: Streams
    ) -> Sample:
        patient = draws["patient"]
        predictors = [np.take(each, patient) for each in self.model.predictors]
        return Sample(predictors, [padded(*self._cut(each), patient, padding) for each in wanted])

    def with_visit_models(
        self, trials: Trials, draws: Draws, models: VisitModels, wanted: Covariates
    ) -> Trials:
        return with_visit_models(trials, self.trial, draws["patient"], models, wanted)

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


def observed_population(trial: Trial) -> FittedPopulation:
    """Real patients with their real outcomes, the same under every arm until an effect is set."""
    predictor, arms = trial.kind.without_effect(trial.outcomes), range(len(trial.arms))
    columns = {f"mean{arm}": predictor for arm in arms} | {"residual": np.zeros(len(predictor))}
    model = StoredModel(columns, "none", [0.0] * len(arms))
    return FittedPopulation.of(trial, model, [], kind="observed")


def draw_patients(generator: np.random.Generator, rows: int, n: int, distinct: bool) -> Ints:
    if distinct:
        return generator.choice(rows, n, replace=False).astype(np.int32)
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
