"""The forest plot of one trial's analyses."""

import io
import math
import warnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from semitrial.analysis.dropout import COMPLETE_CASES
from semitrial.analysis.effects import Effect
from semitrial.analysis.findings import Findings
from semitrial.base.quoting import printable
from semitrial.outcomes import CONTRASTS
from semitrial.report.analysis.tables import effect_texts, method_label, sensitivity_texts
from semitrial.report.figures.colours import BLUE, DARK, GREY, VERMILION, WHITE
from semitrial.report.figures.style import REFERENCE, looks, new_figure


def forest(findings: Findings) -> bytes:
    trial, request = findings.trial, findings.request
    arms, rows = trial.arms[1:], effect_texts(findings) + sensitivity_texts(findings)
    count = len(rows) // len(arms)
    figure = new_figure(7.6, 0.55 + len(arms) * (0.3 + 0.26 * count))
    panels = figure.subplots(len(arms), squeeze=False, sharex=True)[:, 0]
    for axes, arm in zip(panels, arms, strict=True):
        _panel(axes, findings, [row for row in rows if row[0].arm == arm])
        axes.set_title(printable(f"{arm:.40} {request.contrast.relation} {trial.arms[0]:.40}"))
    words = trial.kind.say_contrast(request.contrast)
    words = words[:1].upper() + words[1:]  # The rest may hold a user's label.
    axes.set_xlabel(f"{words}, with its {100 * request.level:g}% interval")
    if request.contrast.is_ratio:
        _ratio_axis(axes)
    for panel, arm in zip(panels, arms, strict=True):
        _open_intervals(
            panel, [effect for effect, _ in rows if effect.arm == arm], findings.primary
        )
    return as_svg(figure)


def as_svg(figure: Figure) -> bytes:
    """With its text left as text, so that the reader's own fonts show any script."""
    text = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _panel(axes: Axes, findings: Findings, rows: list[tuple[Effect, list[str]]]) -> None:
    request = findings.request
    styles = looks([effect.method for effect, _ in rows], request.choices)
    methods = len(rows) - len(request.options.sensitivity)  # the sensitivity analyses come last
    for place, (effect, _) in enumerate(rows):
        is_primary = effect.method == findings.primary and place < methods
        colour = BLUE if is_primary else DARK
        low, estimate, high = (
            _on_axis(effect, v) for v in (effect.ci_low, effect.estimate, effect.ci_high)
        )
        axes.plot([low, high], [place] * 2, color=colour, linewidth=1.2 + is_primary)
        marker, face = ("s", colour) if place < methods else ("o", WHITE)
        axes.plot(estimate, place, marker, color=colour, mfc=face, markersize=4.5 + 2 * is_primary)
    if rows[methods:]:
        axes.axhline(methods - 0.5, color=GREY, linewidth=0.6)
    axes.axvline(request.contrast.null, **REFERENCE)
    if request.margin:
        axes.axvline(request.margin.bound, color=VERMILION, linewidth=1.2, linestyle=":")
    names = [_label(findings, e.method, styles[e.method]["label"]) for e, _ in rows[:methods]]
    names += [effect.method for effect, _ in rows[methods:]]
    axes.set_yticks(np.arange(len(rows)), names)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    numbers = axes.secondary_yaxis("right")
    texts = [value if effect.failure else f"{value} ({ends})" for effect, (value, _, ends) in rows]
    numbers.set_yticks(np.arange(len(rows)), texts)
    for side, own in (("left", axes), ("right", numbers)):
        own.spines[side].set_visible(False)
        own.tick_params(axis="y", length=0)


def _label(findings: Findings, method: str, label: str) -> str:
    if findings.estimands:
        label = f"{label}, {findings.estimands[method]}"
    leaves_out = findings.trial.kind.visits and findings.handling(method) == COMPLETE_CASES
    return method_label(findings, method, f"{label}, complete cases" if leaves_out else label)


def _ratio_axis(axes: Axes) -> None:
    """Logarithmic, with plain numbers at round values."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    decades = math.log10(high / low)
    wide = LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
    axes.xaxis.set_major_locator(wide if decades > 0.9 else MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _on_axis(effect: Effect, value: float) -> float:
    """A ratio of 0 or infinity has no place on a logarithmic axis."""
    return math.nan if CONTRASTS[effect.contrast].is_ratio and value in (0, math.inf) else value


def _open_intervals(axes: Axes, effects: list[Effect], primary: str) -> None:
    """An interval that reaches 0 or infinity runs to the edge, and ends in an arrow."""
    left, right = axes.get_xlim()
    for place, effect in enumerate(effects):
        if not effect.failure and math.isnan(_on_axis(effect, effect.estimate)):
            start, edge = (effect.ci_low, right) if effect.estimate else (effect.ci_high, left)
            colour = BLUE if effect.method == primary else DARK
            arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "linewidth": 1.2}
            axes.annotate("", (edge, place), (start, place), arrowprops=arrow)
