"""The summary's figures."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from semitrial.report.atlas.rows import CHECKED, Row
from semitrial.report.atlas.tables import AtlasResults, direct_interval
from semitrial.report.figures.style import REFERENCE, Picture, new_figure

_LOOKS = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^")]
_COLUMNS = 4
_WIDEST_RATIO = 2.5
_LOWEST_COVERAGE = 0.84  # of the level


def pictures(findings: AtlasResults) -> Iterator[Picture]:
    ratios = {_setting(r): r.value for r in findings.rows if r.measure == "variance_ratio"}
    shown = (
        "A point is one trial, size and treated arm. An open point lies beyond the axis, and the "
        "grey band is where 95% of exact intervals' coverages would fall."
    )
    figure = _panels(findings, lambda row: ratios[_setting(row)], _WIDEST_RATIO, _ratio_axis)
    figure.supxlabel(f"Variance over {findings.reference}'s", fontsize="medium")
    caption = f"Coverage against precision: left of the dashed line is a gain. {shown}"
    yield Picture("precision", caption, figure)

    figure = _panels(findings, lambda row: row.coefficients / row.n, np.inf, lambda axes: None)
    figure.supxlabel("Coefficients of terms and strata, for each patient", fontsize="medium")
    yield Picture("covariates", f"Coverage against the covariates' number. {shown}", figure)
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
    looks = dict(zip(dict.fromkeys(row.outcome for row in findings.rows), _LOOKS, strict=False))
    chance = 1.96 * np.sqrt(level * (100 - level) / min(findings.replicates.values()))
    floor = _LOWEST_COVERAGE * level
    for axes, name in zip(panels, names, strict=False):
        axes.axhspan(level - chance, level + chance, color="#E4E4E4", linewidth=0, zorder=0)
        for kind, (colour, marker) in looks.items():
            own = [row for row in findings.of(name, "coverage") if row.outcome == kind]
            x, y = np.array([x_of(row) for row in own]), np.array([100 * r.value for r in own])
            faces = np.where((x > right) | (y < floor), "white", colour).tolist()
            points = np.minimum(x, right), np.maximum(y, floor)
            axes.scatter(*points, 13, faces, marker=marker, edgecolors=colour, linewidths=0.7)
        axes.set_title(name)
        finish(axes)
    for place in range(len(names), len(panels)):
        panels[place].remove()
        panels[place - columns].tick_params(labelbottom=True)
    figure.supylabel("Coverage, %", fontsize="medium")
    marks = [Line2D([], [], color=c, marker=m, linestyle="", ms=4) for c, m in looks.values()]
    figure.legend(marks, looks, loc="outside upper center", ncols=len(looks))
    return figure


def _ratio_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.set_xticks([0.25, 0.5, 1, 2], ["0.25", "0.5", "1", "2"])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.axvline(1, **REFERENCE)


def _savings(findings: AtlasResults) -> Picture:
    found = [row for trial in findings.trials if (row := findings.saving(trial, "direct"))]
    found.sort(key=lambda row: row.value)
    figure = new_figure(7.5, 1.1 + 0.24 * len(found))
    large, at_n = figure.subplots(1, 2, sharex=True, sharey=True)
    for place, direct in enumerate(found):
        large.hlines(place, *(100 * np.array(direct_interval(direct))), color="#999999")
    marks = [
        (large, "direct", "real patients", "#555555", "o"),
        (large, "predicted", "calibrated model", "#D55E00", "x"),
        (at_n, "observed", None, "#555555", "o"),
        (at_n, "calibrated", None, "#D55E00", "x"),
    ]
    for axes, kind, label, colour, marker in marks:
        own = (findings.saving(direct.trial, kind) for direct in found)
        values = [100 * row.value if row else np.nan for row in own]
        axes.plot(values, range(len(found)), marker, color=colour, markersize=5, label=label)
    for axes, title in ((large, "In a very large trial"), (at_n, "In simulated trials of n")):
        axes.axvline(0, **REFERENCE)
        axes.set(title=title, xlabel="Variance saved, %")
    large.set_yticks(range(len(found)), [f"{row.trial} (n = {row.n})" for row in found])
    figure.legend(loc="outside upper center", ncols=2)
    caption = (
        f"What {CHECKED} saves against {findings.reference}, by the calibrated model and by the "
        "real patients. Bars are the direct estimate's 95% intervals."
    )
    return Picture("savings", caption, figure)
