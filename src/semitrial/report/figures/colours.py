"""The colours and markers, from the colour-blind-safe sets of Okabe and Ito, and of Paul Tol."""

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
SPARE_COLOURS = ("#997700", "#6699CC", "#44AA99", "#882255", "#117733", "#AA4499", SLATE)
SPARE_MARKERS = "*hp234"
