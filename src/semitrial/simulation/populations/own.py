"""The populations that a user's function draws: whole trials, or outcomes for real patients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.labels import label_key
from semitrial.base.stratification import Stratification
from semitrial.base.streams import Stream
from semitrial.errors import InputError, StoreError, suggestion
from semitrial.estimators.spec import Covariates, OwnFunction
from semitrial.outcomes import KINDS, kind_of
from semitrial.outcomes.model import Draws, OutcomeModel
from semitrial.simulation.populations.base import Population, Sample, Streams
from semitrial.simulation.populations.fitted import draw_patients, observed_population, padded
from semitrial.simulation.populations.own_draws import PopulationFunction
from semitrial.trial.patients import Trial, TrialFacts


@dataclass(frozen=True)
class OwnFacts:
    """What a large sample showed. A real trial gives the covariates and strata itself."""

    function: OwnFunction
    outcome_kind: str
    trials: int  # in that sample
    integrals: list[list[float]]  # the arms' means, in each of its equal parts
    stated: list[float]  # the true effects, if the user gave them
    covariates: Sequence[str] = ()
    strata: Sequence[Sequence[str]] = ()  # each one's label of each variable
    strata_levels: Sequence[Sequence[int]] = ()
    trial: TrialFacts | None = None
    kind: str = "own"


class DrawnOutcomes(OutcomeModel):
    """The function's potential outcomes stand as the predictors, and get no further noise."""

    def __init__(self, means: Sequence[float]):
        self.predictors, self.means = (), means

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        return predictor

    def shift(self, arm: int, target: float) -> float:
        return target - self.means[arm]


class OwnPopulation(Population):
    facts: OwnFacts

    def __init__(self, columns: Mapping[str, Array], facts: OwnFacts):
        self.columns, self.facts, self.stated_truths = columns, facts, facts.stated
        self.kind = KINDS[facts.outcome_kind]
        self.model = DrawnOutcomes(np.mean(facts.integrals, axis=0).tolist())

    @cached_property
    def function(self) -> PopulationFunction:
        """Loaded on first use, so that merely opening the results runs none of the user's code."""
        return PopulationFunction(self.facts.function, self.facts.trial is not None)

    @property
    def integrals(self) -> Sequence[Sequence[float]]:
        return () if self.stated_truths else self.facts.integrals

    def stratum_means(self, arm: int, shift: float) -> None:
        return None

    def _stored(self, outcomes: Floats) -> dict[str, Array]:
        if outcomes.shape[1] != len(self.arms):
            raise self.function.fault("returned other arms in a later trial.")
        if self.kind.mean_range[1] == 1 and kind_of(outcomes) is not self.kind:
            raise self.function.fault("returned outcomes of 0 and 1 at first, and later others.")
        return {f"outcome{arm}": values for arm, values in enumerate(outcomes.T)}

    def _potential(self, draws: Draws) -> list[Floats]:
        return [draws[f"outcome{arm}"] for arm in range(len(self.arms))]


class OwnSynthetic(OwnPopulation):
    """As for the paper's models, the covariates are not stored, but drawn again from the seed."""

    stream = Stream.COVARIATES

    def __init__(self, columns: Mapping[str, Array], facts: OwnFacts):
        super().__init__(columns, facts)
        self.arms = [*map(str, range(len(self.model.means)))]
        labels = [" / ".join(values) for values in facts.strata]
        self.strata = Stratification(labels, np.array(facts.strata_levels))
        self._codes = {tuple(values): code for code, values in enumerate(facts.strata)}

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        drawn = self.function.trial(generator, n)
        if drawn.names != list(self.facts.covariates):
            raise self.function.fault("returned other covariates in a later trial.")
        try:
            codes = np.array([self._codes[labels_of(each)] for each in drawn.strata], np.int16)
        except KeyError as error:
            raise self.function.fault(
                f"returned the stratum {' / '.join(error.args[0])!r}, which none of its first "
                f"{self.facts.trials:,} trials had. Merge so rare a stratum with another."
            ) from None
        return {"stratum": codes[drawn.stratum], **self._stored(drawn.outcomes)}

    def stratum(self, draws: Draws) -> Ints:
        return draws["stratum"]

    def sample(
        self, draws: Draws, wanted: Sequence[Covariates], own: Streams, padding: Streams
    ) -> Sample:
        potential, (count, n) = self._potential(draws), draws["stratum"].shape
        chosen = [self._chosen(each) for each in wanted]
        used = sorted({index for indices in chosen for index in indices})
        table = np.empty((count, n, len(used)))
        for index, generator in enumerate(own() if used else ()):
            drawn, stored = self.function.trial(generator, n), [y[index] for y in potential]
            # Another processor may give other last digits.
            if np.abs(drawn.outcomes.T - stored).max() > 1e-8 * np.abs(stored).max():
                raise StoreError(
                    f"{self.function.title} no longer draws the stored outcomes from the same "
                    "seed. It must take all its randomness from `rng`, keep nothing between calls, "
                    "and read no file that `depends` does not list."
                )
            table[index] = drawn.covariates[:, used]
        flat, rows = table.reshape(count * n, -1), np.arange(count * n).reshape(count, n)
        terms = (
            padded(*each.cut(flat[:, np.searchsorted(used, indices)]), rows, padding)
            for each, indices in zip(wanted, chosen, strict=True)
        )
        return Sample(potential, [*terms])

    def names(self, wanted: Covariates) -> list[str]:
        names = [self.facts.covariates[index] for index in self._chosen(wanted)]
        return names + [f"noise{index + 1}" for index in range((wanted.p or 0) - len(names))]

    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        raise InputError("An oracle needs the covariates' exact moments, which no function gives.")

    def _chosen(self, wanted: Covariates) -> list[int]:
        known = self.facts.covariates
        if wanted.columns is None:
            return [*range(len(known))][: wanted.p]
        places = {label_key(name): index for index, name in enumerate(known)}
        for name in wanted.columns:
            if label_key(name) not in places:
                raise InputError(f"the function draws no {name!r}. {suggestion(name, known)}")
        return sorted({places[label_key(name)] for name in wanted.columns})


class Plasmode(OwnPopulation):
    """A real trial's patients, drawn with replacement, with outcomes from the function."""

    def __init__(self, columns: Mapping[str, Array], facts: OwnFacts):
        super().__init__(columns, facts)
        assert facts.trial is not None
        self.trial = trial = Trial.from_stored(columns, facts.trial)
        self.arms, self.strata, self.notes = trial.arms, trial.strata, trial.notes
        self._patients = observed_population(trial)  # for their strata and terms

    @cached_property
    def _frame(self) -> Any:
        return frame_of(self.trial)

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        patient, outcomes = draw_outcomes(self.function, self._frame, self.arms, generator, n)
        return {"patient": patient, **self._stored(outcomes)}

    def stratum(self, draws: Draws) -> Ints:
        return self._patients.stratum(draws)

    def sample(
        self, draws: Draws, wanted: Sequence[Covariates], own: Streams, padding: Streams
    ) -> Sample:
        terms = self._patients.sample(draws, wanted, own, padding).terms
        return Sample(self._potential(draws), terms)

    def shares_rows(self, wanted: Covariates) -> bool:
        return self._patients.shares_rows(wanted)

    def names(self, wanted: Covariates) -> list[str]:
        return self._patients.names(wanted)

    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        return self._patients.moments(wanted)


def draw_outcomes(
    function: PopulationFunction,
    frame: Any,
    arms: Sequence[str],
    generator: np.random.Generator,
    n: int,
) -> tuple[Ints, Floats]:
    """The rows that were drawn from the data frame, and their potential outcomes."""
    patient = draw_patients(generator, len(frame), n, distinct=False)
    return patient, function.outcomes(generator, frame.take(patient).reset_index(drop=True), arms)


def frame_of(trial: Trial) -> Any:
    import pandas as pd  # slow to load, and only this population needs it

    columns = {name: column.shown() for name, column in trial.columns.items()}
    return pd.DataFrame(columns, index=range(len(trial.arm)))


def labels_of(values: Sequence[Any]) -> tuple[str, ...]:
    return tuple(f"{v:.12g}" if isinstance(v, float) else str(v) for v in values)
