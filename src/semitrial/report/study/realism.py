"""Whether the simulated trial looks like the real one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from matplotlib.axes import Axes

from semitrial.base.arrays import Array
from semitrial.base.quoting import printable
from semitrial.base.streams import Stream, stream
from semitrial.report.figures.style import Picture, add_legend, new_figure
from semitrial.report.markup import UNDEFINED, Table
from semitrial.simulation.populations.fitted import FittedPopulation

_PATIENTS = 200_000
_GREY, _BLUE = "#BBBBBB", "#0072B2"
_SOURCES = ("observed", "simulated")


@dataclass(frozen=True)
class Realism:
    population: FittedPopulation
    outcome: str
    outcomes: dict[str, tuple[Array, Array]]  # observed and simulated, by arm
    shortfall: ClassVar[str] = "many strata took of their signal by chance"

    @classmethod
    def of(cls, population: FittedPopulation, outcome: str, seed: int) -> Self:
        trial = population.trial
        draws = population.draw(stream(seed, Stream.POPULATION), _PATIENTS)
        outcomes = {
            name: (
                trial.outcome[trial.arm == arm],
                population.outcome(draws, arm, population.predictors[arm][draws["patient"]]),
            )
            for arm, name in enumerate(trial.arms)
        }
        return cls(population, outcome, outcomes)

    def outcomes_table(self) -> Table:
        quantiles = self.population.kind.quantiles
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
            "effect is set. They cover every arm's patients, so they differ from the observed "
            "ones by the real trial's chance imbalance too."
        ]
        real, simulated = (
            np.concatenate(each) for each in zip(*self.outcomes.values(), strict=True)
        )
        low, high = real.min(), real.max()
        slack = 1e-9 * (high - low)
        if outside := float(((simulated < low - slack) | (simulated > high + slack)).mean()):
            notes.append(
                f"{100 * outside:.2g}% of them lie outside the observed range, "
                f"{low:.4g} to {high:.4g}."
            )
        return Table(f"Observed and simulated {self.outcome}", header, rows, 2, notes)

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
        notes = [
            "The population's R² is what adjustment can gain in this study. Where it is well above "
            "the cross-validated one, expect less from a real trial."
        ]
        return Table("The outcome model's fit", header, rows, 1, notes)

    def blocks_table(self) -> Table | None:
        rows = [
            [b.name, f"{b.df:z.1f}", f"{100 * b.kept:.0f}"] for b in self.population.facts.blocks
        ]
        notes = [
            "Each block is added to the model of those above it. The population keeps only the "
            "share of its fitted variance that is more than noise would give. The terms can pass "
            f"100, to make up for what {self.shortfall}."
        ]
        header = ["Block", "Effective df", "Kept, %"]
        return Table("The outcome model's blocks", header, rows, 1, notes) if rows else None

    def picture(self) -> Picture:
        count = len(self.outcomes)
        rows = -(-count // 4)
        columns = -(-count // rows)
        figure = new_figure(2.2 + 2.4 * columns, 0.3 + 2.4 * rows)
        draw, reading = self._panel()
        for arm, name in enumerate(self.outcomes):
            axes = figure.add_subplot(
                rows, columns, arm + 1, sharey=figure.axes[0] if arm else None
            )
            draw(axes, arm)
            axes.set_title(f"Arm {printable(name)[:40]}")
            if arm % columns:
                axes.set_ylabel("")
        add_legend(figure, axes)
        return Picture("outcomes", f"Observed and simulated outcomes in each arm.{reading}", figure)

    def _panel(self) -> tuple[Callable[[Axes, int], None], str]:
        """What draws one arm, and how to read it."""
        if self.population.kind.figure == "histograms":
            return self._histograms, ""
        return self._calibration, " The observed risk should lie on the blue line 95% of the time."

    def _histograms(self, axes: Axes, arm: int) -> None:
        every = np.concatenate([y for pair in self.outcomes.values() for y in pair])
        low, high = np.quantile(every, [0.0005, 0.9995])
        edges = np.histogram_bin_edges(every, 30, (low, high))
        pair = list(self.outcomes.values())[arm]
        observed, simulated = (np.histogram(y, edges)[0] / len(y) for y in pair)
        axes.stairs(observed, edges, fill=True, color=_GREY, label=_SOURCES[0])
        axes.stairs(simulated, edges, color=_BLUE, linewidth=1.4, label=_SOURCES[1])
        axes.set(xlabel=printable(self.outcome)[:60], ylabel="Share of patients")

    def _calibration(self, axes: Axes, arm: int) -> None:
        trial = self.population.trial
        rows = trial.arm == arm
        y, risk = trial.outcome[rows], trial.kind.mean(self.population.predictors[arm][rows])
        # Patients of equal risk stay together, so that the file's row order cannot split them.
        group = np.searchsorted(np.quantile(risk, [0.2, 0.4, 0.6, 0.8]), risk)
        groups = [group == code for code in np.unique(group)]
        places = np.arange(1, len(groups) + 1)
        errors = [1.96 * np.sqrt((risk * (1 - risk))[own].sum()) / own.sum() for own in groups]
        axes.bar(places, [y[own].mean() for own in groups], color=_GREY, label=_SOURCES[0])
        means = [risk[own].mean() for own in groups]
        axes.errorbar(
            places,
            means,
            [np.minimum(errors, means), errors],
            fmt="o",
            color=_BLUE,
            label=_SOURCES[1],
        )
        axes.set(xlabel="Patients, grouped by fitted risk", ylabel="Risk", xticks=places)
