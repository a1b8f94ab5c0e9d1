"""Several methods' curves on one pair of axes, drawn so that none hides another.

Methods often give equal values, and moving a curve aside would misstate them. So the curves take
turns to lie on top: a shared line is striped in the colours of all that share it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from semitrial.base.arrays import Array, Floats
from semitrial.simulation.measures import Measure

_STRIPES = 30  # across a panel, unless there are many curves
_FEWEST_TURNS = 3
# Open markers show what is under them.
_OPEN_MARKERS: dict[str, Any] = {"fillstyle": "none", "markeredgewidth": 0.9}


class Curve(NamedTuple):
    """Values that cannot be negative, with their Monte Carlo errors."""

    measures: Sequence[Measure]
    style: Mapping[str, Any]

    def with_limits(self) -> tuple[Floats, Floats, Floats]:
        value, error = np.array(self.measures).T
        return value, np.maximum(value - 1.96 * error, 0), value + 1.96 * error


def draw_curves(axes: Axes, x: Sequence[float], curves: Sequence[Curve]) -> None:
    """`x` is in ascending order."""
    opacity = min(0.1, 0.3 / len(curves))  # Many bands together must not darken the lines.
    lines = []
    for curve in curves:
        value, low, high = curve.with_limits()
        axes.fill_between(x, low, high, color=curve.style["color"], alpha=opacity, linewidth=0)
        axes.plot(x, value, **curve.style, **_OPEN_MARKERS)
        lines.append((np.column_stack([x, value]), curve.style["color"]))
    take_turns(axes, lines)
    axes.locator_params(nbins=5)  # Ticks take most of the time that drawing needs.


def draw_side_by_side(axes: Axes, names: Sequence[str], curves: Sequence[Curve]) -> None:
    """Along an axis of names, where a step aside changes no value."""
    for index, curve in enumerate(curves):
        x = np.arange(len(names)) + 0.7 * ((index + 0.5) / len(curves) - 0.5)
        value, low, high = curve.with_limits()
        axes.vlines(x, low, high, color=curve.style["color"], linewidth=0.8)
        axes.plot(x, value, linestyle="none", **curve.style, **_OPEN_MARKERS)
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")


def take_turns(axes: Axes, lines: Sequence[tuple[Floats, str]]) -> None:
    """Draw parts of each line again, on top. A line is its points and its colour."""
    if len(lines) < 2:
        return
    every_x = np.concatenate([points[:, 0] for points, _ in lines])
    stripes = np.arange(max(_STRIPES, _FEWEST_TURNS * len(lines)))
    edges = np.linspace(every_x.min(), every_x.max(), len(stripes) + 1)
    cut = [(*_cut(points, edges), colour) for points, colour in lines]
    # Every other stripe has the lines in reverse order, so that any two share their path evenly.
    layers = [(line, stripes % 2 == 1) for line in reversed(cut)]
    # Each line also has stripes of its own, or one would stay hidden between two others.
    layers += [(line, stripes % len(cut) == turn) for turn, line in enumerate(cut)]
    paths = [np.where(shown[stripe, None], points, np.nan) for (points, stripe, _), shown in layers]
    colours = [colour for (*_, colour), _ in layers]
    on_top = LineCollection(paths, colors=colours, capstyle="butt", zorder=2.1)
    axes.add_collection(on_top, autolim=False)


def _cut(points: Floats, edges: Floats) -> tuple[Floats, Array]:
    """The same line with points added at both ends of each stripe, and the stripe of each point."""
    x, y = points.T
    ends = np.column_stack([edges, np.interp(edges, x, y, left=np.nan, right=np.nan)])
    stripes = np.arange(len(edges) - 1)
    stripe = np.concatenate([stripes, np.searchsorted(edges[1:-1], x, side="right"), stripes])
    order = np.argsort(stripe, kind="stable")
    return np.vstack([ends[:-1], points, ends[1:]])[order], stripe[order]
