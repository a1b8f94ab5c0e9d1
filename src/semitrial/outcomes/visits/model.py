"""Draw a patient's outcomes at all visits, and hide those that drop-out would.

The target outcome is drawn by its own kind's model, so its true mean stays exact. The earlier
visits take their noise from the real patient who gave the target its noise.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.base.streams import Stream, stream
from semitrial.outcomes.glm import GlmKind
from semitrial.outcomes.model import Aim, Draws, OutcomeModel, Outcomes, StoredModel
from semitrial.outcomes.visits.leaving import Leaving, leaving_by_arm

_PATIENTS = 20_000  # on whom the chances of leaving are solved


def by_visit(values: Floats) -> Array:
    """(…, J) outcomes as (…) records, with NaN where a visit is missing. The target is last."""
    records = np.empty(values.shape[:-1], [("visits", float, values.shape[-1:])])
    records["visits"] = values
    return records


def visit_column(visit: int, name: str) -> str:
    """Of the stored model or draws, for the visit at this place, from 0."""
    return f"visit{visit + 1} {name}"


class VisitsModel(OutcomeModel):
    def __init__(self, kind: GlmKind, outcomes: Outcomes, stored: StoredModel):
        self._kind, self._target, self._outcomes = kind, kind.model(outcomes, stored), outcomes
        self.predictors, self.means = self._target.predictors, self._target.means
        self._real: Floats = outcomes.values["visits"]
        (rows, visits), arms = self._real.shape, len(self.means)

        def earlier(name: str) -> Floats:
            columns = [stored.columns[visit_column(j, name)] for j in range(visits - 1)]
            return np.reshape(columns, (-1, rows)).T

        self._earlier = [earlier(f"mean{arm}") for arm in range(arms)]  # (patients, J − 1) each
        self._noise = np.column_stack([earlier("residual"), stored.columns["residual"]])
        self._aim = Aim(self.means, [0.0] * arms, [1.0] * arms, False, None, None)

    @abstractmethod
    def _drawn(self, draws: Draws, arm: int, predictors: Floats) -> Floats:
        """The outcomes at the earlier visits, from their (patients, J − 1) predictors."""

    @abstractmethod
    def _seen(self, draws: Draws, arm: int, centred: Floats) -> Bools: ...

    def observe(self, draws: Draws, potential: Sequence[Array], arm: Ints) -> Array:
        observed = np.empty((*arm.shape, self._real.shape[1]))
        for code, target in enumerate(potential):
            members = arm == code
            assigned = {name: values[members] for name, values in draws.items()}
            y, means = self._earlier_outcomes(assigned, code)
            centred = np.column_stack([y - means, np.zeros(len(y))])
            if (stretch := self._aim.stretches[code]) != 1:
                y = means + stretch * (y - means)
            seen = self._seen(assigned, code, centred)
            observed[members] = np.where(seen, np.column_stack([y, target[members]]), np.nan)
        return by_visit(observed)

    def _earlier_outcomes(self, draws: Draws, arm: int) -> tuple[Floats, Floats]:
        """With their true means."""
        predictors = self._earlier[arm]
        y = self._drawn(draws, arm, predictors[draws["patient"]])
        return y, self._kind.mean(predictors).mean(axis=0)

    def aimed(self, aim: Aim) -> Self:
        """A set effect grows over the visits in proportion to their order."""
        model, kind, visits = copy(self), self._kind, self._real.shape[1]
        vars(model).pop("_leaving", None)
        model._aim, model._earlier = aim, [each + aim.shifts[0] for each in self._earlier]

        def shift_to(predictor: Floats, target: float) -> float:
            mean = float(kind.mean(predictor).mean())
            is_there = math.isclose(mean, target, rel_tol=1e-14)
            return 0.0 if is_there else kind.shift(predictor, mean, target)

        control = kind.mean(model._earlier[0]).mean(axis=0)
        for arm in range(1, len(self.means)) if aim.sets_effect else ():
            effect = aim.shifts[arm] - shift_to(self.predictors[arm], aim.means[0])
            for j, predictor in enumerate(model._earlier[arm].T):
                predictor += shift_to(predictor, control[j]) + effect * (j + 1) / visits
        return model

    # The rest is the target's.

    @property
    def sds(self) -> Sequence[float]:
        return self._target.sds

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        return self._target.draw(generator, patient)

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Array:
        return self._target.potential(draws, arm, predictor)

    def shift(self, arm: int, target: float) -> float:
        return self._target.shift(arm, target)

    def expected(self, predictor: Floats) -> Floats | None:
        return self._target.expected(predictor)

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        return self._target.signal_and_noise(shifts)


class RealVisits(VisitsModel):
    """Each patient keeps their real outcomes, and misses the visits that they really missed."""

    @property
    def retention(self) -> Floats:
        return np.tile(Leaving.of(self._real).retention, (len(self.means), 1))

    def _drawn(self, draws: Draws, arm: int, predictors: Floats) -> Floats:
        return self._kind.mean(predictors)

    def _seen(self, draws: Draws, arm: int, centred: Floats) -> Bools:
        return np.asarray(~np.isnan(self._real[draws["patient"]]))


class DrawnVisits(VisitsModel):
    """The noise is a real patient's residuals, and leaving follows the last outcome."""

    @property
    def retention(self) -> Floats:
        return np.array([leaving.retention for leaving, _ in self._leaving])

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        draws = super().draw(generator, patient)
        uniform = generator.random((self._real.shape[1], len(patient)), np.float32)
        return draws | {visit_column(j, "uniform"): values for j, values in enumerate(uniform)}

    def _drawn(self, draws: Draws, arm: int, predictors: Floats) -> Floats:
        residuals = self._noise[self._outcomes.arm == arm, :-1]
        return np.asarray(predictors + residuals[draws[f"residual{arm}"]])

    def _seen(self, draws: Draws, arm: int, centred: Floats) -> Bools:
        uniform = [draws[visit_column(j, "uniform")] for j in range(centred.shape[1])]
        leaving, intercepts = self._leaving[arm]
        return leaving.seen(centred, intercepts, np.column_stack(uniform))

    @cached_property
    def _leaving(self) -> list[tuple[Leaving, Floats]]:
        """Each arm's model, and the intercepts that give its retention in this population."""
        generator, fitted = stream(0, Stream.POPULATION), []
        patient = np.arange(max(_PATIENTS, len(self._real))) % len(self._real)
        draws = {"patient": patient, **self._target.draw(generator, patient)}
        arms = leaving_by_arm(self._real, self._outcomes.arm, self._aim.dropout, self._aim.shares)
        for arm, leaving in enumerate(arms):
            y, means = self._earlier_outcomes(draws, arm)
            fitted.append((leaving, leaving.intercepts(np.column_stack([y - means, 0 * patient]))))
        return fitted


class DrawnEvents(DrawnVisits):
    """The stored noise is each patient's rank, in their arm, of a uniform that gives their outcome.

    The target's uniform picks the real patient of that rank. Their ranks at the earlier visits
    then give uniforms that are exact, and as alike as a real patient's.
    """

    def _drawn(self, draws: Draws, arm: int, predictors: Floats) -> Floats:
        ranks = self._noise[self._outcomes.arm == arm]
        within, rank = np.modf(draws[f"uniform{arm}"].astype(float) * len(ranks))
        earlier = ranks[np.argsort(ranks[:, -1]), :-1][rank.astype(int)]
        return self._kind.outcome(predictors, (earlier + within[:, None]) / len(ranks), 0)


def visits_model(kind: GlmKind, outcomes: Outcomes, stored: StoredModel) -> VisitsModel:
    drawn = DrawnVisits if stored.noise == "residuals" else DrawnEvents
    return (RealVisits if stored.noise == "none" else drawn)(kind, outcomes, stored)
