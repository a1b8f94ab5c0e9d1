"""Figures of the estimates themselves: against the truth, and standardised beside their bias."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from semitrial.base.arrays import Floats
from semitrial.report.figures.performance import (
    AXIS_LABELS,
    CONTROLLED,
    absolute,
    file_name,
    units,
    where,
)
from semitrial.report.figures.style import (
    BANDS,
    REFERENCE,
    Picture,
    add_legend,
    draw_curve,
    look,
    new_figure,
)
from semitrial.report.study.results import Case, Results, label
from semitrial.simulation.measures import BIAS_CONTROLLED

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
    count = len(results.cases)
    picks = np.linspace(0, count - 1, min(count, _MOST_SCENARIOS)).round().astype(int)
    columns = len(picks) if len(picks) <= 3 else -(-len(picks) // 2)
    rows = -(-len(picks) // columns)
    figure = new_figure(3.6 + 2.3 * columns, rows * (0.8 + 0.42 * len(results.estimators)))
    for index, pick in enumerate(picks):
        alike = figure.axes[0] if index else None
        axes = figure.add_subplot(rows, columns, index + 1, sharex=alike)
        case = results.cases[pick]
        _ridges(axes, results, case, histograms)
        axes.set_title(label({key: case.value(key) for key in results.varying}))
        axes.tick_params(left=False, labelleft=index % columns == 0)
    caption = (
        f"Each estimator's estimates, {units(results)}, against the true effect (dashed). The "
        "marker is their mean and the bar their central 95%; the histogram holds the central 99.8%."
    )
    if count > len(picks):
        caption += f" {len(picks)} of the {count} comparisons are shown."
    return Picture("distributions", caption, figure)


def _ridges(axes: Axes, results: Results, case: Case, histograms: Histograms) -> None:
    own = [histograms[case.scenario.name, case.arm, name] for name in results.estimators]
    tallest = max((histogram.density.max() for histogram in own if histogram), default=1)
    for row, (name, histogram) in enumerate(zip(results.estimators, own, strict=True)):
        if histogram is None:
            axes.text(case.truth, -row, " no spread of usable estimates", va="bottom")
            continue
        style = look(results, name)
        style["markersize"] = 6
        heights = 0.85 * histogram.density / tallest - row
        axes.stairs(
            heights, histogram.edges, baseline=-row, fill=True, color=style["color"], alpha=0.35
        )
        axes.plot(histogram.central, [-row, -row], color=style["color"], linewidth=1.6)
        axes.plot(histogram.mean, -row, **style)
    axes.axvline(case.truth, **REFERENCE)
    labels = [look(results, name)["label"].replace(" (", "\n(") for name in results.estimators]
    axes.set_yticks(-np.arange(len(own)), labels)
    axes.set_ylim(0.7 - len(own), 1)
    axes.use_sticky_edges = False
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(f"Estimated {results.scale_words}" if results.scale_words else "Estimate")


def bias_and_histograms(results: Results, histograms: Histograms) -> Iterator[Picture]:
    """The paper's Figure 1."""
    marked, names = results.study.histograms_at, results.study.highlight or results.estimators
    for shared, group in results.slices("p") if marked else ():
        cases = {c.value("p"): c for c in sorted(group, key=lambda c: c.value("p"))}
        titles = {"bias": "Absolute bias"}
        titles |= {BIAS_CONTROLLED: "Controlled bias"} if results.has_controlled_bias else {}
        count, letters = len(titles) + len(marked), (chr(ord("a") + i) for i in range(999))
        figure = new_figure(3.0 * count, 3.1)
        panels = figure.subplots(1, count)
        for axes, (measure, title) in zip(panels, titles.items(), strict=False):
            _biases(axes, results, cases, names, measure)
            axes.set(title=f"({next(letters)}) {title}", xlabel=AXIS_LABELS["p"])
        for axes, p in zip(panels[len(titles) :], marked, strict=True):
            _standardised(
                axes,
                results,
                {k: histograms[cases[p].scenario.name, cases[p].arm, k] for k in names},
            )
            axes.set_title(f"({next(letters)}) p = {p}")
        add_legend(figure, panels[0])
        caption = (
            f"Absolute bias against p{where(shared)}, {units(results)}, and the standardised "
            "estimates at the marked values of p. The grey curve is the standard normal density. "
            + CONTROLLED * results.has_controlled_bias
            + BANDS
        )
        yield Picture(file_name("bias", shared, group[0]), caption, figure)


def _biases(
    axes: Axes, results: Results, cases: Mapping[int, Case], names: Sequence[str], measure: str
) -> None:
    for name in names:
        biases = [absolute(results.measure(case, name, measure)) for case in cases.values()]
        draw_curve(axes, list(cases), biases, look(results, name))
        for term in results.bias_terms(name):
            terms = [abs(results.measure(case, name, term).value) for case in cases.values()]
            words = f"analytic {term.replace('_', ' ')}"
            axes.plot(list(cases), terms, "k:", linewidth=1.5, label=words)
    axes.axhline(0, **REFERENCE)
    for p in results.study.histograms_at:
        axes.axvline(p, color="#BBBBBB", linewidth=0.8, zorder=0)


def _standardised(axes: Axes, results: Results, own: Mapping[str, Histogram | None]) -> None:
    for name, histogram in own.items():
        if histogram:
            colour = look(results, name)["color"]
            axes.stairs(*histogram.standardised, fill=True, color=colour, alpha=0.2)
            axes.stairs(*histogram.standardised, color=colour)
    z = np.linspace(-4, 4, 200)
    axes.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color="#777777", linewidth=0.8)
    axes.axvline(0, **REFERENCE)
    axes.set(xlabel="(estimate − truth) / SD", ylabel="Density")
    axes.locator_params(axis="x", integer=True)
