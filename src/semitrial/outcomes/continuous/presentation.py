"""Simulated measurements beside the real ones."""

from typing import TYPE_CHECKING

import numpy as np

from semitrial.base.arrays import Array
from semitrial.base.quoting import printable
from semitrial.report.figures.colours import BLUE, GREY
from semitrial.report.presentation import BasePresentation
from semitrial.words import say

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from semitrial.report.study.realism import Realism


class Presentation(BasePresentation):
    def summary(self, outcome: Array) -> dict[str, str]:
        quantiles = (0.05, 0.25, 0.5, 0.75, 0.95)
        return super().summary(outcome) | {
            f"{q:.0%}": f"{np.quantile(outcome, q):.4g}" for q in quantiles
        }

    def summary_notes(self, real: Array, simulated: Array) -> list[str]:
        low, high = real.min(), real.max()
        slack = 1e-9 * (high - low)
        share = ((simulated < low - slack) | (simulated > high + slack)).mean()
        return [say("continuous.realism.outside", share=share, low=low, high=high)] if share else []

    def draw_realism(self, axes: "Axes", realism: "Realism", arm: int) -> None:
        every = np.concatenate([y for pair in realism.outcomes.values() for y in pair])
        low, high = np.quantile(every, [0.0005, 0.9995])
        edges = np.histogram_bin_edges(every, 30, (low, high))
        pair = list(realism.outcomes.values())[arm]
        observed, simulated = (np.histogram(y, edges)[0] / len(y) for y in pair)
        axes.stairs(observed, edges, fill=True, color=GREY, label="observed")
        axes.stairs(simulated, edges, color=BLUE, linewidth=1.4, label="simulated")
        axes.set(xlabel=printable(realism.outcome)[:60], ylabel="Share of patients")
