"""Figures of measures along a grid: the five panels, and power."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from semitrial.measures.performance import Measure
from semitrial.report.results import Results, Scenario, label, shown
from semitrial.report.sample_sizes import power
from semitrial.report.style import (
    BANDS,
    REFERENCE,
    Picture,
    add_legend,
    draw_curve,
    look,
    new_figure,
)

_PANELS = {
    "bias": "Absolute bias",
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


def file_name(stem: str, shared: Mapping[str, Any]) -> str:
    parts = (v if k == "randomization" else f"{k}{shown(v)}" for k, v in shared.items())
    return "_".join([stem, *parts])


def where(shared: Mapping[str, Any]) -> str:
    return f", at {label(shared)}" if shared else ""


def absolute(measure: Measure) -> Measure:
    return Measure(abs(measure.value), measure.mcse)


def panels(results: Results) -> Iterator[Picture]:
    """Along the grid's longest variable; a figure for each setting of the others."""
    varying = [key for key in AXIS_LABELS if key in results.varying]
    if not varying:
        return
    along = max(varying, key=lambda key: len(results.study[key]))
    first = results.study["highlight"] or results.estimators
    rest = [name for name in results.estimators if name not in first]
    reference = [name for name in first if name == "unadjusted"]
    rows = [first, reference + rest] if rest else [first]
    for shared, group in results.slices(along):
        is_named = along == "randomization"
        scenarios = group if is_named else sorted(group, key=lambda scenario: scenario[along])
        figure = new_figure(10.5, (3.4 if is_named else 2.7) * len(rows))
        letters = iter("abcdefghij")
        for part, names in zip(figure.subfigures(len(rows), squeeze=False).flat, rows, strict=True):
            for axes, measure in zip(part.subplots(1, len(_PANELS)), _PANELS, strict=True):
                _panel(axes, results, scenarios, along, names, measure)
                axes.set_title(f"({next(letters)}) {_PANELS[measure]}")
            add_legend(part, axes)
        if shared:
            figure.supxlabel(label(shared), fontsize=9)
        caption = (
            f"Performance against {along}{where(shared)}, not scaled. Monte Carlo coverage uses "
            f"the SD in place of each standard error, so it shows the harm of bias alone. {BANDS}"
        )
        yield Picture(file_name("panels", shared), caption, figure)


def _panel(
    axes: Axes,
    results: Results,
    scenarios: Sequence[Scenario],
    along: str,
    names: Sequence[str],
    measure: str,
) -> None:
    values = [scenario[along] for scenario in scenarios]
    is_named = along == "randomization"
    for index, name in enumerate(names):
        apart = np.arange(len(values)) + 0.6 * ((index + 0.5) / len(names) - 0.5)
        measures = [absolute(results.measure(scenario, name, measure)) for scenario in scenarios]
        style = look(name, results.estimators)
        draw_curve(axes, apart if is_named else values, measures, style, joined=not is_named)
    if is_named:
        axes.set_xticks(range(len(values)), values, rotation=45, ha="right", rotation_mode="anchor")
    if measure != "sd":
        axes.axhline(
            {"bias": 0, "sd_se_ratio": 1}.get(measure, results.study["level"]), **REFERENCE
        )
    axes.set_xlabel(AXIS_LABELS[along])


def power_curves(results: Results) -> Iterator[Picture]:
    effects, study = results.study["effect"], results.study
    for shared, group in results.slices("n", "effect"):
        columns = min(len(effects), 3)
        rows = -(-len(effects) // columns)
        figure = new_figure(max(3.5 * columns, 6), 0.3 + 2.7 * rows)
        for index, effect in enumerate(effects):
            axes = figure.add_subplot(rows, columns, index + 1)
            curve = sorted((s for s in group if s["effect"] == effect), key=lambda s: s["n"])
            for name in results.estimators:
                shares = [
                    power(results, s, name)
                    if effect
                    else results.measure(s, name, "rejection_rate")
                    for s in curve
                ]
                draw_curve(axes, [s["n"] for s in curve], shares, look(name, results.estimators))
            axes.axhline(study["target_power"] if effect else 1 - study["level"], **REFERENCE)
            axes.set_title(f"Power at effect {shown(effect)}" if effect else "Type I error")
            axes.set_xlabel(AXIS_LABELS["n"])
            axes.set_ylim(0, 1.02 if effect else None)
        add_legend(figure, axes, columns=5)
        if shared:
            figure.supxlabel(label(shared), fontsize=9)
        caption = (
            f"How often each estimator's interval excludes 0{where(shared)}. Dashed lines are the "
            "nominal type I error and the target power. Type I error is among the usable "
            "replicates. Power is among all, so failures put it below the table's Rejected. "
            + BANDS
        )
        yield Picture(file_name("power", shared), caption, figure)
