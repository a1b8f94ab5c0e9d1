"""The colours and markers, from the colour-blind-safe sets of Okabe and Ito, and of Paul Tol."""

BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
DARK, GREY = "#444444", "#BBBBBB"
ARMS = (DARK, BLUE, VERMILION, GREEN, PURPLE)  # the control first

# Each built-in method's colour, marker and marker size. One that is not listed takes a spare look.
METHODS = {
    "unadjusted": ("#000000", "o", 4),
    "ols": (VERMILION, "s", 4),
    "ols_gram": ("#E69F00", "D", 4),
    "ustat": (
        BLUE,
        "^",
        7,
    ),  # larger, since ustat_leverage has the same estimates and would hide it
    "ustat_raw": ("#56B4E9", "v", 4),
    "ustat_leverage": (GREEN, "P", 4),
    "ustat_shrunk": ("#88CCEE", "1", 7),
    "loo_ridge": (PURPLE, "X", 4),
    "ustat_oracle": ("#332288", "<", 4),
    "ustat_oracle_raw": ("#999933", ">", 4),
    "crude": ("#999999", "8", 4),
    "ancova": ("#AA3377", "d", 4),
    "anhecova": ("#663333", "H", 4),
    "logistic": ("#EE6677", "x", 4),
    "ancova_ridge": ("#225555", "+", 6),
}
SPARE_COLOURS = ("#997700", "#6699CC", "#44AA99", "#882255", "#117733", "#AA4499", "#555555")
SPARE_MARKERS = "*hp234"
