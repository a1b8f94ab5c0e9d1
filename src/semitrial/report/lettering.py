"""Stand-ins for labels that the figures' font cannot draw.

The machine's other fonts are not tried, so that a study's figures are the same everywhere.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from itertools import groupby

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from semitrial.errors import joined


def stand_ins(arms: Sequence[str], outcome: str = "") -> dict[str, str]:
    control, *treated = arms
    names = {arm: "treated" + f" {i}" * bool(treated[1:]) for i, arm in enumerate(treated, start=1)}
    return {outcome: "outcome", control: "control"} | names


def make_legible(figure: Figure, known: Mapping[str, str]) -> str:
    """Replace such labels in the figure. Returns the key, for its caption."""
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
    key = joined(f"{stand_in} is {label}" for label, stand_in in used.items())
    return f" The figure's font lacks some letters, so {key}." if used else ""
