"""Figures of measures along a grid: the panels of performance, and power."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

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


def file_name(stem: str, shared: Mapping[str, Any], cell: GridCell) -> str:
    """An arm goes by its number, since its label can be anything."""
    values = {key: cell.arm if key == "arm" else value for key, value in shared.items()}
    parts = (str(v) if k == "randomization" else f"{k}{shown(v)}" for k, v in values.items())
    return "_".join([stem, *parts])


def absolute(measure: Measure) -> Measure:
    return Measure(abs(measure.value), measure.mcse)


def panels(results: Results) -> Iterator[Picture]:
    """Along the grid's longest variable; a figure for each setting of the others."""
    varying = [key for key in AXIS_LABELS if key in results.varying]
    if not varying:
        return
    along = max(varying, key=lambda key: len(results.values(key)))
    first = results.study.highlight or results.estimators
    rest = [name for name in results.estimators if name not in first]
    reference = [name for name in first if name == results.study.reference]
    sets = [first, reference + rest] if rest else [first]
    measures = [m for m in _PANELS if m != BIAS_CONTROLLED or results.has_controlled_bias]
    for shared, group in results.slices(along):
        is_named = along == "randomization"
        cells = group if is_named else sorted(group, key=lambda cell: cell.value(along))
        figure = new_figure(8.1, (5.2 if is_named else 4.3) * len(sets))
        letters = iter("abcdefghijkl")
        for part, names in zip(figure.subfigures(len(sets), squeeze=False).flat, sets, strict=True):
            grid = part.add_gridspec(2, 3)
            for index, measure in enumerate(measures):
                axes = part.add_subplot(grid[index])
                _panel(axes, results, cells, along, names, measure)
                if index >= len(measures) - grid.ncols:  # the lowest of its column
                    axes.set_xlabel(AXIS_LABELS[along])
                axes.set_title(f"({next(letters)}) {_PANELS[measure]}")
            add_legend(part, axes)
        if shared:
            figure.supxlabel(label(shared), fontsize=9)
        caption = results.say("figures.panels", along=along, shared=shared)
        yield Picture(file_name("panels", shared, group[0]), caption, figure)


def _panel(
    axes: Axes,
    results: Results,
    cells: Sequence[GridCell],
    along: str,
    names: Sequence[str],
    measure: str,
) -> None:
    values = [cell.value(along) for cell in cells]
    curves = [
        Curve([absolute(results.measure(c, name, measure)) for c in cells], look(results, name))
        for name in names
    ]
    draw = draw_side_by_side if along == "randomization" else draw_curves
    draw(axes, values, curves)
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
        yield Picture(file_name("power", shared, group[0]), caption, figure)
