"""The colours and markers, from the colour-blind-safe sets of Okabe and Ito, and of Paul Tol."""

from collections.abc import Sequence
from functools import cache
from math import dist

DPI = 300  # of the PNG files
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
BLACK, DARK, SLATE, MID_GREY = "#000000", "#444444", "#555555", "#777777"
GREY, PALE, WHITE = "#BBBBBB", "#E4E4E4", "#FFFFFF"
ARMS = (DARK, BLUE, VERMILION, GREEN, PURPLE)  # the control first
OUTCOME_KINDS = ((BLUE, "o"), (VERMILION, "s"), (GREEN, "^"))
PAGE = {"text": "#1A1A1A", "note": DARK, "paper": WHITE, "rule": "#CCCCCC", "stripe": "#F4F4F4"}
PAGE |= {
    "accent": "#0062A0",
    "verdict": "#F1F6FA",
    "warning": VERMILION,
    "warning_paper": "#FDF0E6",
}

# Each built-in method's colour, marker and marker size. One that is not listed takes a spare look.
# Methods that often give equal values have markers of unlike sizes, so that one frames the other.
METHODS = {
    "unadjusted": (BLACK, "o", 4),
    "ols": (VERMILION, "s", 4),
    "ols_gram": ("#E69F00", "D", 6),
    "ustat": (BLUE, "^", 8),
    "ustat_raw": ("#56B4E9", "v", 6),
    "ustat_leverage": (GREEN, "P", 4),
    "ustat_shrunk": ("#88CCEE", "1", 7),
    "loo_ridge": (PURPLE, "X", 5),
    "ustat_oracle": ("#332288", "<", 5),
    "ustat_oracle_raw": ("#999933", ">", 5),
    "crude": ("#999999", "8", 7),
    "ancova": ("#AA3377", "d", 6),
    "anhecova": ("#663333", "H", 8),
    "logistic": ("#EE6677", "x", 4),
    "ancova_ridge": ("#225555", "+", 4),
    "mmrm": ("#DDAA33", "*", 8),
}
SPARE_COLOURS: tuple[str, ...] = (
    BLUE,
    VERMILION,
    GREEN,
    PURPLE,
    "#E69F00",
    "#56B4E9",
    "#332288",
    "#882255",
)
SPARE_COLOURS += ("#44AA99", "#117733", "#999933", "#AA4499", "#997700", "#6699CC", "#CC6677")
SPARE_COLOURS += ("#004488", "#EE3377", "#CC3311", "#0099BB", "#666633", "#994455", SLATE)
SPARE_MARKERS = "s*PvXD^<>ph234"

# Linear RGB as it is seen with normal vision, protanopia and deuteranopia.
_VISIONS = (
    ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    ((0.1124, 0.8876, 0), (0.1124, 0.8876, 0), (0.004, -0.004, 1)),
    ((0.2928, 0.7072, 0), (0.2928, 0.7072, 0), (-0.0223, 0.0223, 1)),
)
_XYZ = ((0.4339, 0.3762, 0.1899), (0.2126, 0.7152, 0.0722), (0.0177, 0.1095, 0.8728))  # white is 1


def spare_look(taken: Sequence[tuple[str, str, int]]) -> tuple[str, str, int]:
    """The colour that is least like those taken, and a marker that is used least."""
    colours, markers = [WHITE, *(look[0] for look in taken)], [look[1] for look in taken]
    colour = max(
        SPARE_COLOURS,
        key=lambda new: (-colours.count(new), min(difference(new, old) for old in colours)),
    )
    return colour, min(SPARE_MARKERS, key=markers.count), 5


@cache
def difference(first: str, second: str) -> float:
    """The CIELAB distance, for the reader to whom the two colours are most alike."""
    return min(dist(_lab(first, vision), _lab(second, vision)) for vision in _VISIONS)


def _lab(colour: str, vision: Sequence[Sequence[float]]) -> tuple[float, float, float]:
    coded = [byte / 255 for byte in bytes.fromhex(colour[1:])]
    light = [c / 12.92 if c < 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in coded]
    for matrix in (vision, _XYZ):
        light = [sum(a * b for a, b in zip(row, light, strict=True)) for row in matrix]
    x, y, z = (t ** (1 / 3) if t > 0.008856 else 7.787 * t + 16 / 116 for t in light)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)
