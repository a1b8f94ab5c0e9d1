"""Fitted risks beside the real ones."""

from typing import TYPE_CHECKING

import numpy as np

from semitrial.outcomes import BINARY
from semitrial.report.figures.colours import BLUE, GREY
from semitrial.report.presentation import BasePresentation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from semitrial.report.study.realism import Realism


class Presentation(BasePresentation):
    def draw_realism(self, axes: "Axes", realism: "Realism", arm: int) -> None:
        trial, model = realism.population.trial, realism.population.model
        rows = trial.arm == arm
        y, risk = trial.outcome[rows], BINARY.mean(model.predictors[arm][rows])
        # Patients of equal risk stay together, so that the file's row order cannot split them.
        group = np.searchsorted(np.quantile(risk, [0.2, 0.4, 0.6, 0.8]), risk)
        groups = [group == code for code in np.unique(group)]
        places = np.arange(1, len(groups) + 1)
        errors = [
            1.96 * np.sqrt((risk * (1 - risk))[members].sum()) / members.sum() for members in groups
        ]
        axes.bar(places, [y[members].mean() for members in groups], color=GREY, label="observed")
        means = [risk[members].mean() for members in groups]
        axes.errorbar(
            places,
            means,
            [np.minimum(errors, means), errors],
            fmt="o",
            color=BLUE,
            label="simulated",
        )
        axes.set(xlabel="Patients, grouped by fitted risk", ylabel="Risk", xticks=places)
