"""Figures of measures along a grid: the five panels, and power."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from semitrial.report.figures.style import (
    REFERENCE,
    Picture,
    add_legend,
    draw_curve,
    look,
    new_figure,
)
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
    rows = [first, reference + rest] if rest else [first]
    measures = [m for m in _PANELS if m != BIAS_CONTROLLED or results.has_controlled_bias]
    for shared, group in results.slices(along):
        is_named = along == "randomization"
        cells = group if is_named else sorted(group, key=lambda cell: cell.value(along))
        figure = new_figure(2.1 * len(measures), (3.4 if is_named else 2.7) * len(rows))
        letters = iter("abcdefghijkl")
        for part, names in zip(figure.subfigures(len(rows), squeeze=False).flat, rows, strict=True):
            for axes, measure in zip(part.subplots(1, len(measures)), measures, strict=True):
                _panel(axes, results, cells, along, names, measure)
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
    is_named = along == "randomization"
    for index, name in enumerate(names):
        apart = np.arange(len(values)) + 0.6 * ((index + 0.5) / len(names) - 0.5)
        measures = [absolute(results.measure(cell, name, measure)) for cell in cells]
        style = look(results, name)
        draw_curve(axes, apart if is_named else values, measures, style, joined=not is_named)
    if is_named:
        axes.set_xticks(range(len(values)), values, rotation=45, ha="right", rotation_mode="anchor")
    if measure != "sd":
        ideal = {"bias": 0, BIAS_CONTROLLED: 0, "sd_se_ratio": 1}.get(measure, results.study.level)
        axes.axhline(ideal, **REFERENCE)
    axes.set_xlabel(AXIS_LABELS[along])


def power_curves(results: Results) -> Iterator[Picture]:
    effects = results.values("effect")
    for shared, group in results.slices("n", "effect") if results.is_planning else ():
        columns = min(len(effects), 3)
        rows = -(-len(effects) // columns)
        figure = new_figure(max(3.5 * columns, 6), 0.3 + 2.7 * rows)
        by_size = sorted(group, key=lambda cell: cell.scenario.n)
        for index, effect in enumerate(effects):
            axes, is_null = figure.add_subplot(rows, columns, index + 1), effect == results.null
            curve = [cell for cell in by_size if cell.scenario.effect == effect]
            rate = partial(results.measure, name="rejection_rate") if is_null else results.power
            for name in results.estimators:
                rates = [rate(cell, name) for cell in curve]
                draw_curve(axes, [cell.scenario.n for cell in curve], rates, look(results, name))
            target = results.nominal_error if is_null else results.study.target_power
            axes.axhline(target, **REFERENCE)
            axes.set_title("Type I error" if is_null else f"Power at effect {shown(effect)}")
            axes.set(xlabel=AXIS_LABELS["n"], ylim=(0, None if is_null else 1.02))
        add_legend(figure, axes, columns=5)
        if shared:
            figure.supxlabel(label(shared), fontsize=9)
        caption = results.say("figures.power", shared=shared)
        yield Picture(file_name("power", shared, group[0]), caption, figure)
