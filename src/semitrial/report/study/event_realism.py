"""Whether simulated times to an event, and their censoring, look like the real ones."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from matplotlib.axes import Axes

from semitrial.base.quoting import printable
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier, median_of
from semitrial.report.figures.survival import draw_steps
from semitrial.report.markup import Table
from semitrial.report.study.realism import Realism

_SOURCES = ("observed", "simulated")
_WIDE, _THIN = {"linewidth": 3.5, "alpha": 0.3}, {"linewidth": 1.0}
_EVENTS, _CENSORING = "#0072B2", "#D55E00"


class EventRealism(Realism):
    shortfall: ClassVar[str] = "ties, or an effect that fades, took off Cox's coefficients"

    def outcomes_table(self) -> Table:
        rows = []
        for arm, pair in self.outcomes.items():
            for source, y in zip(_SOURCES, pair, strict=True):
                curve = KaplanMeier.of(y)
                medians = curve.median, median_of(curve.times, curve.followed(curve.times))
                texts = ("not reached" if math.isnan(m) else f"{m:.4g}" for m in medians)
                rows.append([arm, source, f"{100 * y['event'].mean():.1f}", *texts])
        header = ["Arm", "Outcomes", "Events, %", "Median time", "Median follow-up"]
        notes = [
            f"Simulated outcomes are {len(y):,} draws from the fitted population, before any "
            "effect is set. Follow-up is by the reverse Kaplan–Meier curve."
        ]
        return Table(f"Observed and simulated {self.outcome}", header, rows, 2, notes)

    def _panel(self) -> tuple[Callable[[Axes, int], None], str]:
        return self._curves, (
            " Survival is the Kaplan–Meier curve. Follow-up is the reverse one: the share who "
            "would not yet be censored, were there no events."
        )

    def _curves(self, axes: Axes, arm: int) -> None:
        pair = list(self.outcomes.values())[arm]
        for source, y, style in zip(_SOURCES, pair, (_WIDE, _THIN), strict=True):
            curve = KaplanMeier.of(y)
            for name, heights, colour in (
                ("survival", curve.survival(curve.times), _EVENTS),
                ("follow-up", curve.followed(curve.times), _CENSORING),
            ):
                label = f"{source} {name}"
                draw_steps(axes, curve.times, heights, label=label, color=colour, **style)
        longest = np.max(self.population.trial.outcome["time"]) or 1
        axes.set_xlim(-0.02 * longest, 1.02 * longest)
        axes.set(xlabel=printable(self.outcome)[:60], ylabel="Share of patients")
