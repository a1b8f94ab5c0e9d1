"""The summary's figures."""

import textwrap
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from semitrial.report.atlas.rows import CHECKED, Row
from semitrial.report.atlas.tables import AtlasResults, direct_interval
from semitrial.report.figures.colours import (
    MID_GREY,
    OUTCOME_KINDS,
    PAGE,
    PALE,
    SLATE,
    VERMILION,
    WHITE,
    spare_look,
)
from semitrial.report.figures.style import REFERENCE, Picture, new_figure
from semitrial.words import say

_COLUMNS = 4
_TITLE_LETTERS = 24  # on a line
_WIDEST_RATIO = 2.5
_LOWEST_COVERAGE = 0.84  # of the level


def pictures(findings: AtlasResults) -> Iterator[Picture]:
    ratios = {_setting(r): r.value for r in findings.rows if r.measure == "variance_ratio"}
    figure = _panels(findings, lambda row: ratios[_setting(row)], _WIDEST_RATIO, _ratio_axis)
    figure.supxlabel(f"Variance over {findings.reference}'s", fontsize="medium")
    yield Picture("precision", say("atlas.figures.precision"), figure)

    figure = _panels(findings, lambda row: row.coefficients / row.n, np.inf, lambda axes: None)
    figure.supxlabel("Coefficients of terms and strata, for each patient", fontsize="medium")
    yield Picture("covariates", say("atlas.figures.covariates"), figure)
    if any(findings.saving(trial, "direct") for trial in findings.trials):
        yield _savings(findings)


def _setting(row: Row) -> tuple[str, ...]:
    return row.study, row.scenario, row.arm, row.estimator


def _panels(
    findings: AtlasResults,
    x_of: Callable[[Row], float],
    right: float,
    finish: Callable[[Axes], None],
) -> Figure:
    names, level = findings.estimators, 100 * findings.level
    columns = min(len(names), _COLUMNS)
    rows = -(-len(names) // columns)
    figure = new_figure(max(2.2 * columns + 0.4, 4.5), 1.55 * rows + 0.8)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    looks = _looks([*dict.fromkeys(row.outcome for row in findings.rows)])
    chance = 1.96 * np.sqrt(level * (100 - level) / min(findings.replicates.values()))
    floor = _LOWEST_COVERAGE * level
    for axes, name in zip(panels, names, strict=False):
        axes.axhspan(level - chance, min(level + chance, 100), color=PALE, linewidth=0, zorder=0)
        for kind, (colour, marker) in looks.items():
            points = [row for row in findings.of(name, "coverage") if row.outcome == kind]
            x, y = (
                np.array([x_of(row) for row in points]),
                np.array([100 * r.value for r in points]),
            )
            faces = np.where((x > right) | (y < floor), WHITE, colour).tolist()
            clipped = np.minimum(x, right), np.maximum(y, floor)
            axes.scatter(*clipped, 13, faces, marker=marker, edgecolors=colour, linewidths=0.7)
        title = axes.set_title(
            textwrap.fill(findings.label(name), _TITLE_LETTERS), parse_math=False
        )
        if name in findings.added:
            title.set(fontweight="bold", color=PAGE["accent"])
            axes.spines[:].set(visible=True, color=PAGE["accent"], linewidth=1.5)
        finish(axes)
    for place in range(len(names), len(panels)):
        panels[place].remove()
        panels[place - columns].tick_params(labelbottom=True)
    figure.supylabel("Coverage, %", fontsize="medium")
    marks = [Line2D([], [], color=c, marker=m, linestyle="", ms=4) for c, m in looks.values()]
    figure.legend(marks, looks, loc="outside upper center", ncols=len(looks))
    return figure


def _looks(kinds: list[str]) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each kind of outcome, however many there are."""
    looks = [(colour, marker, 0) for colour, marker in OUTCOME_KINDS]
    while len(looks) < len(kinds):
        looks.append(spare_look(looks))
    return {kind: look[:2] for kind, look in zip(kinds, looks, strict=False)}


def _ratio_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.set_xticks([0.25, 0.5, 1, 2], ["0.25", "0.5", "1", "2"])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.axvline(1, **REFERENCE)


def _savings(findings: AtlasResults) -> Picture:
    directs = [row for trial in findings.trials if (row := findings.saving(trial, "direct"))]
    directs.sort(key=lambda row: row.value)
    figure = new_figure(7.5, 1.1 + 0.24 * len(directs))
    large, at_n = figure.subplots(1, 2, sharex=True, sharey=True)
    for place, direct in enumerate(directs):
        large.hlines(place, *(100 * np.array(direct_interval(direct))), color=MID_GREY)
    marks = [
        (large, "direct", "real patients", SLATE, "o"),
        (large, "predicted", "calibrated model", VERMILION, "x"),
        (at_n, "observed", None, SLATE, "o"),
        (at_n, "calibrated", None, VERMILION, "x"),
    ]
    for axes, kind, label, colour, marker in marks:
        savings = (findings.saving(direct.trial, kind) for direct in directs)
        values = [100 * row.value if row else np.nan for row in savings]
        axes.plot(values, range(len(directs)), marker, color=colour, markersize=5, label=label)
    for axes, title in ((large, "In a very large trial"), (at_n, "In simulated trials of n")):
        axes.axvline(0, **REFERENCE)
        axes.set(title=title, xlabel="Variance saved, %")
    large.set_yticks(range(len(directs)), [f"{row.trial} (n = {row.n})" for row in directs])
    figure.legend(loc="outside upper center", ncols=2)
    caption = say("atlas.figures.savings", checked=CHECKED, reference=findings.reference)
    return Picture("savings", caption, figure)
