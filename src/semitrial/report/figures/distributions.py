"""Figures of distributions: of the estimates, and of the real and simulated outcomes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from semitrial.base.arrays import Floats
from semitrial.base.quoting import printable
from semitrial.report.figures.colours import BLACK, GREY, MID_GREY
from semitrial.report.figures.curves import Curve, draw_curves, take_turns
from semitrial.report.figures.performance import AXIS_LABELS, absolute, file_name
from semitrial.report.figures.style import REFERENCE, Picture, add_legend, look, new_figure
from semitrial.report.presentation import presentation_of
from semitrial.report.study.realism import Realism
from semitrial.report.study.results import GridCell, Results, label
from semitrial.simulation.measures import BIAS_CONTROLLED
from semitrial.words import say

_MOST_SCENARIOS = 6
_AROUND_MEAN = np.linspace(-5, 5, 41)  # in SDs


@dataclass(frozen=True)
class Histogram:
    """What the figures need of one estimator's usable estimates, however many there are."""

    edges: Floats
    density: Floats
    mean: float
    central: Floats  # the 2.5% and 97.5% points
    standardised: tuple[Floats, Floats]  # density and edges of (estimate − truth)/SD

    @classmethod
    def of(cls, estimates: Floats, truth: float) -> "Histogram | None":
        t = estimates[~np.isnan(estimates)]
        if len(t) < 2 or not np.ptp(t) > 1e-12 * np.abs(t).max():
            return None
        low, *central, high = np.quantile(t, [0.001, 0.025, 0.975, 0.999], method="nearest")
        counts, edges = np.histogram(t, int(np.clip(np.sqrt(len(t)), 5, 40)), (low, high))
        z = (t - truth) / t.std(ddof=1)
        z_counts, z_edges = np.histogram(z, round(z.mean()) + _AROUND_MEAN)
        standardised = z_counts / len(t) / np.diff(z_edges), z_edges
        density = counts / len(t) / np.diff(edges)
        return cls(edges, density, float(t.mean()), np.array(central), standardised)


Histograms = Mapping[tuple[str, int, str], Histogram | None]  # by scenario, arm and estimator


def distributions(results: Results, histograms: Histograms) -> Picture:
    count = len(results.cells)
    picks = np.linspace(0, count - 1, min(count, _MOST_SCENARIOS)).round().astype(int)
    columns = len(picks) if len(picks) <= 3 else -(-len(picks) // 2)
    rows = -(-len(picks) // columns)
    figure = new_figure(3.6 + 2.3 * columns, rows * (0.8 + 0.42 * len(results.estimators)))
    for index, pick in enumerate(picks):
        alike = figure.axes[0] if index else None
        axes = figure.add_subplot(rows, columns, index + 1, sharex=alike)
        cell = results.cells[pick]
        _ridges(axes, results, cell, histograms)
        axes.set_title(label(results.place(cell)))
        axes.tick_params(left=False, labelleft=index % columns == 0)
    caption = results.say("figures.distributions", shown=len(picks))
    return Picture("distributions", caption, figure)


def _ridges(axes: Axes, results: Results, cell: GridCell, histograms: Histograms) -> None:
    drawn = [histograms[cell.scenario.name, cell.arm, name] for name in results.estimators]
    tallest = max((histogram.density.max() for histogram in drawn if histogram), default=1)
    for row, (name, histogram) in enumerate(zip(results.estimators, drawn, strict=True)):
        if histogram is None:
            axes.text(cell.truth, -row, " no spread of usable estimates", va="bottom")
            continue
        style = look(results, name)
        style["markersize"] = 6
        heights = 0.85 * histogram.density / tallest - row
        axes.stairs(
            heights, histogram.edges, baseline=-row, fill=True, color=style["color"], alpha=0.35
        )
        axes.plot(histogram.central, [-row, -row], color=style["color"], linewidth=1.6)
        axes.plot(histogram.mean, -row, **style)
    axes.axvline(cell.truth, **REFERENCE)
    labels = [look(results, name)["label"].replace(" (", "\n(") for name in results.estimators]
    axes.set_yticks(-np.arange(len(drawn)), labels)
    axes.set_ylim(0.7 - len(drawn), 1)
    axes.use_sticky_edges = False
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(f"Estimated {results.scale_words}" if results.scale_words else "Estimate")


def bias_and_histograms(results: Results, histograms: Histograms) -> Iterator[Picture]:
    """The paper's Figure 1."""
    marked, names = results.study.histograms_at, results.study.highlight or results.estimators
    for shared, group in results.slices("p") if marked else ():
        cells = {c.value("p"): c for c in sorted(group, key=lambda c: c.value("p"))}
        titles = {"bias": "Absolute bias"}
        titles |= {BIAS_CONTROLLED: "Controlled bias"} if results.has_controlled_bias else {}
        count, letters = len(titles) + len(marked), (chr(ord("a") + i) for i in range(999))
        figure = new_figure(2.3 * count, 2.9)
        panels = figure.subplots(1, count)
        for axes, (measure, title) in zip(panels, titles.items(), strict=False):
            _biases(axes, results, cells, names, measure)
            axes.set(title=f"({next(letters)}) {title}", xlabel=AXIS_LABELS["p"])
        for axes, p in zip(panels[len(titles) :], marked, strict=True):
            key = cells[p].scenario.name, cells[p].arm
            _standardised(axes, results, {name: histograms[*key, name] for name in names})
            axes.set_title(f"({next(letters)}) p = {p}")
        add_legend(figure, panels[0])
        caption = results.say("figures.bias", shared=shared)
        yield Picture(file_name("bias", results, shared), caption, figure)


def _biases(
    axes: Axes, results: Results, cells: Mapping[int, GridCell], names: Sequence[str], measure: str
) -> None:
    curves = [
        Curve([absolute(results.measure(c, n, measure)) for c in cells.values()], look(results, n))
        for n in names
    ]
    draw_curves(axes, list(cells), curves)
    for name in names:
        for term in results.bias_terms(name):
            terms = [abs(results.measure(cell, name, term).value) for cell in cells.values()]
            words = f"analytic {term.replace('_', ' ')}"
            axes.plot(list(cells), terms, ":", color=BLACK, linewidth=1.5, label=words, zorder=3)
    axes.axhline(0, **REFERENCE)
    for p in results.study.histograms_at:
        axes.axvline(p, color=GREY, linewidth=0.8, zorder=0)


def _standardised(axes: Axes, results: Results, drawn: Mapping[str, Histogram | None]) -> None:
    outlines = []
    for name, histogram in drawn.items():
        if histogram:
            colour = look(results, name)["color"]
            density, edges = histogram.standardised
            axes.stairs(density, edges, fill=True, color=colour, alpha=0.2)
            corners = np.column_stack([edges.repeat(2), np.pad(density.repeat(2), 1)])
            axes.plot(*corners.T, color=colour)
            outlines.append((corners, colour))
    take_turns(axes, outlines)
    z = np.linspace(-4, 4, 200)
    axes.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=MID_GREY, linewidth=0.8)
    axes.axvline(0, **REFERENCE)
    axes.set(xlabel="(estimate − truth) / SD", ylabel="Density")
    axes.locator_params(axis="x", integer=True)


def outcomes_by_arm(realism: Realism) -> Picture:
    kind = realism.population.kind
    figure = presentation_of(kind).realism_figure(realism) or _panel_for_each_arm(realism)
    return Picture("outcomes", say("figures.outcomes", kind=kind), figure)


def _panel_for_each_arm(realism: Realism) -> Figure:
    count = len(realism.outcomes)
    rows = -(-count // 4)
    columns = -(-count // rows)
    figure = new_figure(2.2 + 2.4 * columns, 0.3 + 2.4 * rows)
    kind = realism.population.kind
    for arm, name in enumerate(realism.outcomes):
        axes = figure.add_subplot(rows, columns, arm + 1, sharey=figure.axes[0] if arm else None)
        presentation_of(kind).draw_realism(axes, realism, arm)
        axes.set_title(f"Arm {printable(name)[:40]}")
        if arm % columns:
            axes.set_ylabel("")
    add_legend(figure, axes)
    return figure
