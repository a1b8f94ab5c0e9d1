"""The tables and figures of a time to event."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from semitrial.analysis.findings import Findings
from semitrial.analysis.records import arm_rows
from semitrial.base.arrays import Array, Floats
from semitrial.base.quoting import printable
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier, median_of
from semitrial.report.analysis.tables import interval_heading, p_value
from semitrial.report.figures.colours import ARMS, BLUE, VERMILION
from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.presentation import BasePresentation
from semitrial.trial.patients import Trial
from semitrial.words import say, significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from semitrial.report.study.realism import Realism


_MOST_STEPS, _MOST_TICKS = 2000, 500  # more cannot be told apart, and only swell the page


class Presentation(BasePresentation):
    def analysis_tables(self, findings: Findings) -> list[Table]:
        counts = [
            [
                row["arm"],
                *(f"{row[key]:,}" for key in ("n", "events", "censored")),
                _time(row["median"], 4),
                " to ".join(_time(row[key], 4, "NR") for key in ("median_low", "median_high")),
            ]
            for row in arm_rows(findings)
        ]
        tests = [
            ["stratified" if test["stratified"] else "plain", test["arm"]]
            + (
                [UNDEFINED] * 2
                if math.isnan(test["p_value"])
                else [f"{test['chi_square']:.3f}", p_value(test["p_value"])]
            )
            for test in findings.description.tests["log_rank"]
        ]
        note = say("survival.log_rank", arms=findings.trial.arms)
        return [
            Table(
                "Events",
                [
                    "Arm",
                    "Patients",
                    "Events",
                    "Censored",
                    "Median time",
                    interval_heading(findings),
                ],
                counts,
                1,
                [say("survival.medians")],
            ),
            Table("Log-rank tests", ["Log-rank", "Arm", "Chi-square", "p-value"], tests, 2, [note]),
        ]

    def analysis_figures(self, findings: Findings, outcome: str) -> list[tuple["Figure", str]]:
        return [(_kaplan_meier(findings.trial, outcome), say("survival.figures.curves"))]

    def summary(self, outcome: Array) -> dict[str, str]:
        curve = KaplanMeier.of(outcome)
        return {
            "Events, %": f"{100 * outcome['event'].mean():.1f}",
            "Median time": _time(curve.median, 4),
            "Median follow-up": _time(median_of(curve.times, curve.followed(curve.times)), 4),
        }

    def draw_realism(self, axes: "Axes", realism: "Realism", arm: int) -> None:
        styles = {"observed": {"linewidth": 3.5, "alpha": 0.3}, "simulated": {"linewidth": 1.0}}
        for (source, style), y in zip(
            styles.items(), [*realism.outcomes.values()][arm], strict=True
        ):
            curve = KaplanMeier.of(y)
            for name, heights, colour in (
                ("survival", curve.survival(curve.times), BLUE),
                ("follow-up", curve.followed(curve.times), VERMILION),
            ):
                _draw_steps(
                    axes, curve.times, heights, label=f"{source} {name}", color=colour, **style
                )
        longest = np.max(realism.population.trial.outcome["time"]) or 1
        axes.set_xlim(-0.02 * longest, 1.02 * longest)
        axes.set(xlabel=printable(realism.outcome)[:60], ylabel="Share of patients")


def _time(median: float, digits: int, unknown: str = "not reached") -> str:
    return unknown if math.isnan(median) else significant(median, digits)


def _kaplan_meier(trial: Trial, column: str) -> "Figure":
    """The curves over the numbers at risk."""
    from matplotlib.ticker import MaxNLocator

    from semitrial.report.figures.style import REFERENCE, add_legend, new_figure

    curves = [KaplanMeier.of(trial.outcomes.of(code)) for code in range(len(trial.arms))]
    arms, endpoint = (
        [printable(f"{arm:.30}") for arm in trial.arms],
        trial.kind.endpoint,
    )
    rows = 0.2 * (len(arms) + 0.5)
    figure = new_figure(7.6, 3.9 + rows)
    axes, table = figure.subplots(2, height_ratios=[3, rows])
    longest = max(curve.times[-1] for curve in curves) or 1
    ticks = np.array(MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(0, longest))
    ticks = ticks[ticks <= longest]
    for code, (arm, curve) in enumerate(zip(arms, curves, strict=True)):
        look: dict[str, Any] = {
            "color": ARMS[code % len(ARMS)],
            "linestyle": "-" if code < len(ARMS) else "-.",
        }
        # A label that starts with an underscore would be left out of the legend.
        _draw_steps(axes, curve.times, curve.survival(curve.times), label=f" {arm}", **look)
        lost = curve.times[curve.censored > 0]
        lost = lost[_thinned(len(lost), _MOST_TICKS)]
        axes.plot(lost, curve.survival(lost), "|", color=look["color"], markersize=5, mew=0.7)
        for time, count in zip(ticks, curve.remaining(ticks), strict=True):
            table.text(time, code, f"{count:,}", ha="center", va="center", color=look["color"])
    if endpoint and endpoint.horizon:
        axes.axvline(endpoint.horizon, **REFERENCE)
    limits = -0.04 * longest, 1.04 * longest
    axes.set(xlim=limits, xticks=ticks, xlabel=printable(column)[:60])
    axes.set_ylabel("Share without the event")
    add_legend(figure, axes, columns=5)
    table.set(xlim=limits, ylim=(len(arms) - 0.5, -0.5), xticks=[], title="Number at risk")
    table.set_yticks(range(len(arms)), arms)
    table.tick_params(length=0)
    table.spines[:].set_visible(False)
    return figure


def _draw_steps(axes: "Axes", times: Floats, heights: Floats, **style: Any) -> None:
    """A curve that starts at 1."""
    shown = _thinned(len(times), _MOST_STEPS)
    axes.step(np.append(0, times[shown]), np.append(1, heights[shown]), where="post", **style)
    axes.set_ylim(0, 1.02)


def _thinned(count: int, most: int) -> Any:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
