"""Whether the simulated trial looks like the real one."""

from dataclasses import dataclass

import numpy as np

from semitrial.arrays import Floats
from semitrial.populations.base import Population
from semitrial.quoting import printable
from semitrial.report.markup import Table
from semitrial.report.style import Picture, add_legend, new_figure
from semitrial.report.tables import UNDEFINED
from semitrial.streams import Stream, stream

_PATIENTS = 200_000
_SOURCES = ("observed", "simulated")


@dataclass(frozen=True)
class Realism:
    population: Population
    outcome: str
    outcomes: dict[str, tuple[Floats, Floats]]  # observed and simulated, by arm

    @classmethod
    def of(cls, population: Population, outcome: str, seed: int) -> "Realism":
        columns = population.columns
        draws = population.draw(stream(seed, Stream.POPULATION), _PATIENTS)
        outcomes = {
            name: (
                columns["outcome"][columns["treated"] == arm],
                population.outcome(draws, arm, columns[f"mean{arm}"][draws["patient"]]),
            )
            for arm, name in enumerate(population.facts["arms"])
        }
        return cls(population, outcome, outcomes)

    def outcomes_table(self) -> Table:
        quantiles = [] if self.population.binary else [0.05, 0.25, 0.5, 0.75, 0.95]
        rows = [
            [
                arm,
                source,
                *(f"{v:.4g}" for v in (y.mean(), y.std(ddof=1), *np.quantile(y, quantiles))),
            ]
            for arm, pair in self.outcomes.items()
            for source, y in zip(_SOURCES, pair, strict=True)
        ]
        header = ["Arm", "Outcomes", "Mean", "SD", *(f"{q:.0%}" for q in quantiles)]
        notes = [
            f"Simulated outcomes are {_PATIENTS:,} draws from the fitted population, before any "
            "`effect` is set. They cover both arms' patients, so they differ from the observed "
            "ones by the real trial's chance imbalance too."
        ]
        return Table(f"Observed and simulated {self.outcome}", header, rows, 2, notes)

    def fit_table(self) -> Table:
        keys = ("r2_in_sample", "r2_cross_validated", "r2_population")
        rows = [
            [arm, str(fit["patients"]), f"{fit['edf']:.1f}"]
            + [UNDEFINED if fit[key] is None else f"{fit[key]:z.2f}" for key in keys]
            + [str(fit["clipped"])]
            for arm, fit in zip(self.outcomes, self.population.facts["fits"], strict=True)
        ]
        header = ["Arm", "Patients", "Effective df", "R² in sample", "R² cross-validated"]
        header += ["R² in the population", "Predictions clipped"]
        notes = [
            "The population's R² is what adjustment can gain in this study. Where it is well above "
            "the cross-validated one, expect less from a real trial."
        ]
        return Table("The outcome model's fit", header, rows, 1, notes)

    def picture(self) -> Picture:
        figure = new_figure(7, 2.7)
        every = np.concatenate([y for pair in self.outcomes.values() for y in pair])
        low, high = np.quantile(every, [0.0005, 0.9995])
        edges = np.histogram_bin_edges(every, 30, (low, high))
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (arm, pair) in zip(panels, self.outcomes.items(), strict=True):
            if self.population.binary:
                axes.bar(_SOURCES, [y.mean() for y in pair], 0.5, color=["#BBBBBB", "#0072B2"])
            else:
                observed, simulated = (np.histogram(y, edges)[0] / len(y) for y in pair)
                axes.stairs(observed, edges, fill=True, color="#BBBBBB", label=_SOURCES[0])
                axes.stairs(simulated, edges, color="#0072B2", linewidth=1.4, label=_SOURCES[1])
                axes.set_xlabel(printable(self.outcome)[:60])
            axes.set_title(f"Arm {printable(arm)[:40]}")
        panels[0].set_ylabel("Risk" if self.population.binary else "Share of patients")
        if not self.population.binary:
            add_legend(figure, axes)
        return Picture("outcomes", "Observed and simulated outcomes in each arm.", figure)
