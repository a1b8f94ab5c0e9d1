"""Figures of measures along a grid: the panels of performance, and power."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from semitrial.base.quoting import printable
from semitrial.report.figures.curves import Curve, draw_curves, draw_side_by_side
from semitrial.report.figures.style import REFERENCE, Picture, add_legend, look, new_figure
from semitrial.report.study.results import GridCell, Results, label, shown
from semitrial.simulation.measures import BIAS_CONTROLLED, Measure

_PANELS = {
    "bias": "Absolute bias",
    BIAS_CONTROLLED: "Controlled bias",
    "sd": "SD",
    "sd_se_ratio": "SD / SE",
    "coverage": "Coverage",
    "mc_coverage": "Monte Carlo coverage",
}
AXIS_LABELS = {
    "p": "Covariates, p",
    "n": "Patients, n",
    "effect": "True effect",
    "randomization": "",
}


def file_name(stem: str, results: Results, shared: Mapping[str, Any]) -> str:
    """An arm goes by its number, and so does any text that might not suit a file's name."""
    parts = [stem]
    for variable, value in shared.items():
        texts = results.shown_values(variable)
        is_plain = all(re.fullmatch(r"[\w.+-]{1,24}", text, re.ASCII) for text in texts)
        is_plain &= variable != "arm" and len({*map(str.lower, texts)}) == len(texts)
        text = shown(value) if is_plain else results.values(variable).index(value) + 1
        name = re.sub(r"[^\w.-]", "_", variable)
        parts.append(value if variable == "randomization" else f"{name}{text}")
    return "_".join(parts)


def absolute(measure: Measure) -> Measure:
    return Measure(abs(measure.value), measure.mcse)


def panels(results: Results) -> Iterator[Picture]:
    """Along the grid's longest variable, or over its two longest numeric ones.

    Each setting of the other variables has a figure.
    """
    varying = [key for key in (*AXIS_LABELS, *results.arguments) if key in results.varying]
    varying.sort(key=lambda key: -len(results.values(key)))
    numeric = [*filter(results.is_numeric, varying)]
    first = results.study.highlight or results.estimators
    rest = [name for name in results.estimators if name not in first]
    reference = [name for name in first if name == results.study.reference]
    sets = [first, reference + rest] if rest else [first]
    if numeric[1:]:
        for stem, names in zip(("panels", "panels_others"), sets, strict=False):
            yield from _small_multiples(results, numeric[0], numeric[1], names, stem)
    elif varying:
        yield from _along_one(results, varying[0], sets)


def _measures(results: Results) -> list[str]:
    return [m for m in _PANELS if m != BIAS_CONTROLLED or results.has_controlled_bias]


def _along_one(results: Results, along: str, sets: Sequence[Sequence[str]]) -> Iterator[Picture]:
    measures = _measures(results)
    for shared, cells in results.slices(along):
        figure = new_figure(8.1, (4.3 if results.is_numeric(along) else 5.2) * len(sets))
        letters = iter("abcdefghijkl")
        for part, names in zip(figure.subfigures(len(sets), squeeze=False).flat, sets, strict=True):
            grid = part.add_gridspec(2, 3)
            for index, measure in enumerate(measures):
                axes = part.add_subplot(grid[index])
                _panel(axes, results, cells, along, names, measure)
                if index >= len(measures) - grid.ncols:  # the lowest of its column
                    axes.set_xlabel(AXIS_LABELS.get(along, along))
                axes.set_title(f"({next(letters)}) {_PANELS[measure]}")
            add_legend(part, axes)
        if shared:
            figure.supxlabel(label(shared), fontsize=9)
        caption = results.say("figures.panels", along=along, across=None, shared=shared)
        yield Picture(file_name("panels", results, shared), caption, figure)


def _small_multiples(
    results: Results, along: str, across: str, names: Sequence[str], stem: str
) -> Iterator[Picture]:
    """A row for each measure, on one scale, and a column for each value of `across`."""
    measures, values = _measures(results), sorted(results.values(across))
    for shared, group in results.slices(along, across):
        figure = new_figure(max(6, 0.9 + 1.8 * len(values)), 0.9 + 1.3 * len(measures))
        grid = figure.subplots(len(measures), len(values), sharex=True, sharey="row")
        for column, value in zip(grid.T, values, strict=True):
            cells = [cell for cell in group if cell.value(across) == value]
            for axes, measure in zip(column, measures, strict=True):
                _panel(axes, results, cells, along, names, measure)
            column[0].set_title(label({across: value}), loc="center")
            column[-1].set_xlabel(AXIS_LABELS.get(along, along))
        for axes, measure in zip(grid[:, 0], measures, strict=True):
            axes.set_ylabel(_PANELS[measure].replace("Carlo ", "Carlo\n"))
        figure.align_ylabels()
        add_legend(figure, grid[0, 0])
        if shared:
            figure.supxlabel(label(shared), fontsize=9)
        caption = results.say("figures.panels", along=along, across=across, shared=shared)
        yield Picture(file_name(stem, results, shared), caption, figure)


def _panel(
    axes: Axes,
    results: Results,
    cells: Sequence[GridCell],
    along: str,
    names: Sequence[str],
    measure: str,
) -> None:
    if is_numeric := results.is_numeric(along):
        cells = sorted(cells, key=lambda cell: cell.value(along))
    values = [cell.value(along) for cell in cells]
    curves = [
        Curve([absolute(results.measure(c, name, measure)) for c in cells], look(results, name))
        for name in names
    ]
    if is_numeric:
        draw_curves(axes, values, curves)
        axes.locator_params(axis="x", integer=all(isinstance(value, int) for value in values))
    else:
        draw_side_by_side(axes, [printable(shown(value)) for value in values], curves)
    if measure != "sd":
        ideal = {"bias": 0, BIAS_CONTROLLED: 0, "sd_se_ratio": 1}.get(measure, results.study.level)
        axes.axhline(ideal, **REFERENCE)


def power_curves(results: Results) -> Iterator[Picture]:
    effects = sorted(results.values("effect"), key=lambda effect: effect == results.null)
    for shared, group in results.slices("n", "effect") if results.is_planning else ():
        columns = min(len(effects), 3)
        rows = -(-len(effects) // columns)
        figure = new_figure(max(2.3 * columns, 6), 0.5 + 2.4 * rows)
        by_size = sorted(group, key=lambda cell: cell.scenario.n)
        for index, effect in enumerate(effects):
            axes, is_null = figure.add_subplot(rows, columns, index + 1), effect == results.null
            cells = [cell for cell in by_size if cell.scenario.effect == effect]
            rate = partial(results.measure, name="rejection_rate") if is_null else results.power
            curves = [
                Curve([rate(cell, name) for cell in cells], look(results, name))
                for name in results.estimators
            ]
            draw_curves(axes, [cell.scenario.n for cell in cells], curves)
            target = results.nominal_error if is_null else results.study.target_power
            axes.axhline(target, **REFERENCE)
            axes.set_title("Type I error" if is_null else f"Power at effect {shown(effect)}")
            axes.locator_params(nbins=6)
            axes.set(xlabel=AXIS_LABELS["n"], ylim=(0, None if is_null else 1.05))
        add_legend(figure, axes)
        if shared:
            figure.supxlabel(label(shared), fontsize=9)
        caption = results.say("figures.power", shared=shared)
        yield Picture(file_name("power", results, shared), caption, figure)
