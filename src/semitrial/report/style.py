"""The look that all figures share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from semitrial.measures.performance import Measure

# From the colour-blind-safe sets of Okabe and Ito, and of Paul Tol.
_BUILT_IN = {
    "unadjusted": ("#000000", "o"),
    "ols": ("#D55E00", "s"),
    "ols_gram": ("#E69F00", "D"),
    "ustat": ("#0072B2", "^"),
    "ustat_raw": ("#56B4E9", "v"),
    "ustat_leverage": ("#009E73", "P"),
    "loo_ridge": ("#CC79A7", "X"),
    "ustat_oracle": ("#332288", "<"),
    "ustat_oracle_raw": ("#999933", ">"),
}
_OTHER_COLOURS = ("#882255", "#777777", "#44AA99", "#AA4499", "#117733")
_OTHER_MARKERS = "*hpd"
REFERENCE: dict[str, Any] = {"color": "#555555", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
BANDS = "Bands and bars are 95% Monte Carlo intervals."
SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "text.parse_math": False,  # a `$` in a user's label is a dollar sign
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: Figure

    def save(self, folder: Path) -> None:
        # Laid out once, not once for each format.
        engine = self.figure.get_layout_engine()
        assert engine is not None
        engine.execute(self.figure)
        self.figure.set_layout_engine(None)
        self.figure.savefig(folder / f"{self.name}.png", dpi=300, pil_kwargs={"compress_level": 3})
        self.figure.savefig(folder / f"{self.name}.pdf", metadata={"CreationDate": None})


def use_style() -> None:
    """Ignore the user's matplotlibrc, so that a study's figures are the same for everyone."""
    matplotlib.rcdefaults()
    matplotlib.rcParams.update(SETTINGS)


def look(estimator: str, estimators: Sequence[str]) -> dict[str, Any]:
    if estimator in _BUILT_IN:
        colour, marker = _BUILT_IN[estimator]
    else:
        index = [name for name in estimators if name not in _BUILT_IN].index(estimator)
        colour = _OTHER_COLOURS[index % len(_OTHER_COLOURS)]
        marker = _OTHER_MARKERS[index % len(_OTHER_MARKERS)]
    # `ustat_leverage` has the same estimates, and would hide a marker of its own size.
    size = 7 if estimator == "ustat" else 4
    return {"color": colour, "marker": marker, "markersize": size, "label": estimator}


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def draw_curve(
    axes: Axes, x: Any, measures: Sequence[Measure], style: dict[str, Any], joined: bool = True
) -> None:
    """Values that cannot be negative, with their Monte Carlo intervals."""
    value, error = np.array(measures).T
    low, high = np.maximum(value - 1.96 * error, 0), value + 1.96 * error
    if joined:
        axes.fill_between(x, low, high, color=style["color"], alpha=0.1, linewidth=0)
        axes.plot(x, value, **style)
    else:
        axes.vlines(x, low, high, color=style["color"])
        axes.plot(x, value, linestyle="none", **style)


def add_legend(figure: Any, axes: Axes, columns: int = 6) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)
