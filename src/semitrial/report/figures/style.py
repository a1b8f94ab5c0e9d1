"""The look that all figures share, and stand-ins for letters that their font lacks."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from semitrial.estimators.methods import Choice
from semitrial.report.figures.colours import DPI, METHODS, SLATE, spare_look
from semitrial.report.study.results import Results
from semitrial.words import say

_LETTER, _LEGEND_KEY = 0.56, 4  # widths in ems
REFERENCE: dict[str, Any] = {"color": SLATE, "linewidth": 0.8, "linestyle": "--", "zorder": 1}
SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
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
        self.figure.savefig(folder / f"{self.name}.png", dpi=DPI, pil_kwargs={"compress_level": 3})
        self.figure.savefig(folder / f"{self.name}.pdf", metadata={"CreationDate": None})


def use_style() -> None:
    """Ignore the user's matplotlibrc, so that a study's figures are the same for everyone."""
    matplotlib.rcdefaults()
    matplotlib.rcParams.update(SETTINGS)


def look(results: Results, estimator: str) -> dict[str, Any]:
    labels = {name: text for name, text in results.labels.items() if text != name}
    return looks(results.estimators, results.choices, labels)[estimator]


def looks(
    names: Sequence[str], choices: Mapping[str, Choice], labels: Mapping[str, str] | None = None
) -> dict[str, dict[str, Any]]:
    """Matplotlib's keywords for each estimator. `choices` holds those that are built in.

    A method's own look goes to the entry with its name, or else to its first entry. Each other
    estimator takes the spare look that is easiest to tell from the rest.
    """
    methods = {name: choices[name].name for name in names if name in choices}
    marks: dict[str, tuple[str, str, int]] = {}
    for name in sorted(methods, key=lambda name: name != methods[name]):
        if (mark := METHODS.get(methods[name])) and mark not in marks.values():
            marks[name] = mark
    styles = {}
    for name in names:
        colour, marker, size = marks[name] = marks.get(name) or spare_look([*marks.values()])
        legend = choices[name].say("legend") if name in choices else ""
        label = (labels or {}).get(name) or (f"{name} ({legend})" if legend else name)
        label = f" {label}" if label.startswith("_") else label  # or a legend would leave it out
        styles[name] = {"color": colour, "marker": marker, "markersize": size, "label": label}
    return styles


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def add_legend(figure: Any, axes: Axes, columns: int = 6) -> None:
    """With fewer columns if the labels would not fit the figure's width."""
    handles, labels = axes.get_legend_handles_labels()
    room = 72 * figure.bbox.width / figure.dpi / matplotlib.rcParams["font.size"]  # in ems
    for rows in range(-(-len(labels) // columns) or 1, len(labels) + 1):
        columns = -(-len(labels) // rows)
        parts = np.array_split([*map(len, labels)], columns)
        if sum(_LEGEND_KEY + _LETTER * part.max() for part in parts) <= room:
            break
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, columnspacing=1.2)


def stand_ins(arms: Sequence[str], outcome: str = "") -> dict[str, str]:
    control, *treated = arms
    names = {
        arm: f"treated {i}" if treated[1:] else "treated" for i, arm in enumerate(treated, start=1)
    }
    return {outcome: "outcome", control: "control"} | names


def make_legible(figure: Figure, known: Mapping[str, str]) -> str:
    """Replace labels that the font cannot draw. Returns the key to them, for the caption.

    The machine's other fonts are not tried, so that a study's figures are the same everywhere.
    """
    font = get_font(findfont(FontProperties()))

    def is_drawn(char: str) -> bool:
        # The font has Arabic and Hebrew letters, but they would be set from left to right.
        is_reversed = unicodedata.bidirectional(char) in ("R", "AL")
        return char == "\n" or (bool(font.get_char_index(ord(char))) and not is_reversed)

    used: dict[str, str] = {}
    for item in figure.findobj(Text):
        text = item.get_text()
        for label in sorted(known, key=len, reverse=True):
            if label in text and not all(map(is_drawn, label)):
                text = text.replace(label, used.setdefault(label, f"[{known[label]}]"))
        runs = ((drawn, "".join(run)) for drawn, run in groupby(text, is_drawn))
        item.set_text(
            "".join(run if ok else used.setdefault(run, f"[{len(used) + 1}]") for ok, run in runs)
        )
    return " " + say("figures.stand_ins", used=used) if used else ""
