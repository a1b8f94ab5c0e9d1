"""Whether the simulated trial looks like the real one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semitrial.base.arrays import Array
from semitrial.base.streams import Stream, stream
from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.presentation import presentation_of
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.words import say

_PATIENTS = 200_000


@dataclass(frozen=True)
class Realism:
    population: FittedPopulation
    outcome: str
    outcomes: dict[str, tuple[Array, Array]]  # observed and simulated, by arm

    @classmethod
    def of(cls, population: FittedPopulation, outcome: str, seed: int) -> Self:
        trial, model = population.trial, population.model
        draws = population.draw(stream(seed, Stream.POPULATION), _PATIENTS)
        potential = [
            model.potential(draws, arm, predictor[draws["patient"]])
            for arm, predictor in enumerate(model.predictors)
        ]
        outcomes = {
            name: (trial.outcomes.of(arm), model.observe(draws, potential, np.full(_PATIENTS, arm)))
            for arm, name in enumerate(trial.arms)
        }
        return cls(population, outcome, outcomes)

    def outcomes_table(self) -> Table:
        kind, presentation = self.population.kind, presentation_of(self.population.kind)
        rows = presentation.realism_rows(self)
        notes = [
            say("tables.realism.outcomes", draws=_PATIENTS, kind=kind),
            *presentation.summary_notes(
                *map(np.concatenate, zip(*self.outcomes.values(), strict=True))
            ),
        ]
        header, body = [*rows[0]], [[*row.values()] for row in rows]
        text_columns = header.index("Outcomes") + 1
        return Table(f"Observed and simulated {self.outcome}", header, body, text_columns, notes)

    def fit_table(self) -> Table | None:
        if not self.population.facts.fits:
            return None
        rows = [
            [arm, str(fit.patients), f"{fit.edf:.1f}"]
            + [
                UNDEFINED if r2 is None else f"{r2:z.2f}"
                for r2 in (fit.r2_in_sample, fit.r2_cross_validated, fit.r2_population)
            ]
            + [str(fit.clipped)]
            for arm, fit in zip(self.outcomes, self.population.facts.fits, strict=True)
        ]
        header = ["Arm", "Patients", "Effective df", "R² in sample", "R² cross-validated"]
        header += ["R² in the population", "Predictions clipped"]
        return Table("The outcome model's fit", header, rows, 1, [say("tables.realism.fit")])

    def blocks_table(self) -> Table | None:
        rows = [
            [b.name, f"{b.df:z.1f}", f"{100 * b.kept:.0f}"] for b in self.population.facts.blocks
        ]
        notes = [say("tables.realism.blocks", kind=self.population.kind)]
        header = ["Block", "Effective df", "Kept, %"]
        return Table("The outcome model's blocks", header, rows, 1, notes) if rows else None
