"""Real patients with their real outcomes, and no model."""

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.simulation.populations.base import Draws
from semitrial.simulation.populations.fitted import FittedFacts, FittedPopulation
from semitrial.trial.patients import Trial


class ObservedPopulation(FittedPopulation):
    is_modelled = False

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        return {"patient": draw_distinct(generator, len(self.trial.arm), n)}

    def outcome(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        return self.kind.mean(predictor)


class ObservedTimes(ObservedPopulation):
    """A time to event takes no shift, so its predictors are all 0."""

    def outcome(self, draws: Draws, arm: int, predictor: Floats) -> Array:
        return np.take(self.trial.outcome, draws["patient"])

    def stratum_means(self, arm: int, shift: float) -> Floats | None:
        return None


def draw_distinct(generator: np.random.Generator, rows: int, n: int) -> Ints:
    return generator.choice(rows, n, replace=False).astype(np.int32)


def observe(trial: Trial) -> ObservedPopulation:
    """Every patient has one outcome under all arms, until a study adds an effect."""
    columns, facts = trial.stored()
    predictor, arms = trial.kind.without_effect(trial.outcome, trial.arm), len(trial.arms)
    columns |= {f"mean{arm}": predictor for arm in range(arms)}
    columns["residual"] = np.zeros(len(predictor))
    kind = "observed times" if trial.kind.endpoint else "observed"
    found = FittedFacts(facts, "none", [0.0] * arms, [], [], list(trial.notes), kind=kind)
    return (ObservedTimes if trial.kind.endpoint else ObservedPopulation)(columns, found)
