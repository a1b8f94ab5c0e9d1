"""One trial's Kaplan–Meier curves, over the numbers at risk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from semitrial.analysis.events import Events
from semitrial.analysis.findings import Findings
from semitrial.base.arrays import Floats
from semitrial.base.quoting import printable
from semitrial.report.figures.forest import as_svg
from semitrial.report.figures.style import REFERENCE, add_legend, new_figure, use_style

CAPTION = (
    "Kaplan–Meier curves, unadjusted. Ticks mark censored times, and a dashed line any horizon."
)
_COLOURS = ("#444444", "#0072B2", "#D55E00", "#009E73", "#CC79A7")
_MOST_STEPS, _MOST_TICKS = 2000, 500  # more cannot be told apart, and only swell the page


def arm_look(code: int) -> dict[str, Any]:
    count = len(_COLOURS)
    return {"color": _COLOURS[code % count], "linestyle": "-" if code < count else "-."}


def draw_steps(axes: Axes, times: Floats, heights: Floats, **style: Any) -> None:
    """A curve that starts at 1."""
    shown = _thinned(len(times), _MOST_STEPS)
    axes.step(np.append(0, times[shown]), np.append(1, heights[shown]), where="post", **style)
    axes.set_ylim(0, 1.02)


def _thinned(count: int, most: int) -> Any:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def trial_curves(findings: Findings, events: Events, column: str) -> bytes:
    use_style()
    arms, endpoint = (
        [printable(f"{arm:.30}") for arm in findings.trial.arms],
        findings.trial.kind.endpoint,
    )
    rows = 0.2 * (len(arms) + 0.5)
    figure = new_figure(7.6, 3.9 + rows)
    axes, table = figure.subplots(2, height_ratios=[3, rows])
    longest = max(curve.times[-1] for curve in events.curves) or 1
    ticks = np.array(MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(0, longest))
    ticks = ticks[ticks <= longest]
    for code, (arm, curve) in enumerate(zip(arms, events.curves, strict=True)):
        look = arm_look(code)
        # A label that starts with an underscore would be left out of the legend.
        draw_steps(axes, curve.times, curve.survival(curve.times), label=f" {arm}", **look)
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
    return as_svg(figure)
