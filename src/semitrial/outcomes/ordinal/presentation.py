"""The tables and figures of an ordered outcome."""

import math
from typing import TYPE_CHECKING

import numpy as np

from semitrial.analysis.findings import Findings
from semitrial.base.arrays import Array, Floats
from semitrial.base.quoting import printable
from semitrial.outcomes.ordinal import Ordinal
from semitrial.outcomes.ordinal.levels import grouped
from semitrial.report.analysis.tables import effect_texts, interval_heading, method_label
from semitrial.report.figures.colours import BLACK, BLUE, PALE, VERMILION, WHITE
from semitrial.report.markup import Table
from semitrial.report.presentation import BasePresentation
from semitrial.trial.patients import Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semitrial.report.study.realism import Realism

_GROUPS = 6  # of about equal size, into which a long scale or a measurement is cut
_NARROWEST_LABELLED = 0.035  # of a bar


class Presentation(BasePresentation):
    def analysis_tables(self, findings: Findings) -> list[Table]:
        return [_chances(findings), _levels(findings.trial, findings.outcome)]

    def analysis_figures(self, findings: Findings, outcome: str) -> list[tuple["Figure", str]]:
        trial = findings.trial
        bars = {
            f"{arm:.30} (n = {len(y):,})": y
            for arm, y in zip(trial.arms, _by_arm(trial), strict=True)
        }
        return [(_stacked_bars(trial, bars, outcome), trial.kind.say("figures.levels"))]

    def realism_rows(self, realism: "Realism") -> list[dict[str, str]]:
        """A row for each level, since labels are too long to head columns."""
        groups, rows = Groups(realism.population.trial), []
        for arm, pair in realism.outcomes.items():
            for label, real, simulated in zip(
                groups.labels, *map(groups.shares, pair), strict=True
            ):
                shares = {"Observed, %": real, "Simulated, %": simulated}
                texts = {key: f"{100 * share:.1f}" for key, share in shares.items()}
                rows.append({"Arm": arm, "Outcomes": label} | texts)
        return rows

    def realism_figure(self, realism: "Realism") -> "Figure":
        bars = {
            f"{arm:.30}, {source}": y
            for arm, pair in realism.outcomes.items()
            for source, y in zip(("observed", "simulated"), pair, strict=True)
        }
        return _stacked_bars(realism.population.trial, bars, realism.outcome)


class Groups:
    """A trial's levels from the worst to the best. If they are many, neighbours are joined."""

    def __init__(self, trial: Trial):
        kind, level = trial.kind, trial.outcome["level"]
        assert isinstance(kind, Ordinal)
        self._starts = ends = kind.listed_levels(level)
        if not len(ends):
            self._starts, group = grouped(level, _GROUPS)
            ends = np.array([level[group == code].max() for code in range(len(self._starts))])
        spans = (map(kind.label, span) for span in zip(self._starts, ends, strict=True))
        self.labels = [" to ".join(dict.fromkeys(span)) for span in spans]

    def shares(self, outcome: Array) -> Floats:
        group = np.searchsorted(self._starts, outcome["level"], side="right") - 1
        return np.bincount(group, minlength=len(self.labels)) / len(outcome)


def _by_arm(trial: Trial) -> list[Array]:
    return [*map(trial.outcomes.of, range(len(trial.arms)))]


def _chances(findings: Findings) -> Table:
    has_arms, rows = bool(findings.trial.arms[2:]), []
    for effect, _ in effect_texts(findings):
        chance, low, high = findings.request.contrast.restated(
            effect.estimate, effect.ci_low, effect.ci_high
        ).values()
        digits = 3 if effect.failure else max(3, 1 - math.floor(math.log10(high - low)))
        texts = [f"{chance:.{digits}f}", f"{low:.{digits}f} to {high:.{digits}f}"]
        names = [method_label(findings, effect.method), *([effect.arm] if has_arms else [])]
        rows.append(names + (["no result", ""] if effect.failure else texts))
    header = ["Method", *(["Arm"] if has_arms else []), "Chance of a win"]
    note = findings.trial.kind.say("chance")
    return Table(header[-1], [*header, interval_heading(findings)], rows, len(header) - 1, [note])


def _levels(trial: Trial, outcome: str) -> Table:
    groups = Groups(trial)
    columns = [
        [f"{share * len(y):,.0f} ({share:.0%})" for share in groups.shares(y)]
        for y in _by_arm(trial)
    ]
    rows = [[*row] for row in zip(groups.labels, *columns, strict=True)]
    return Table(f"Patients by {outcome}", ["From worst to best", *trial.arms], rows, 1, [])


def _stacked_bars(trial: Trial, bars: dict[str, Array], outcome: str) -> "Figure":
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.ticker import PercentFormatter

    from semitrial.report.figures.style import add_legend, new_figure

    groups = Groups(trial)
    shares, places = np.array([*map(groups.shares, bars.values())]), np.arange(len(bars))
    figure = new_figure(7.6, 1.2 + 0.42 * len(bars))
    axes, palette = (
        figure.subplots(),
        LinearSegmentedColormap.from_list("levels", [VERMILION, PALE, BLUE]),
    )
    shades, starts = np.linspace(0, 1, len(groups.labels)), np.cumsum(shares, axis=1) - shares
    for label, shade, width, left in zip(groups.labels, shades, shares.T, starts.T, strict=True):
        # A label that starts with an underscore would be left out of the legend.
        look = {"color": palette(shade), "edgecolor": WHITE, "label": printable(f" {label:.40}")}
        drawn = axes.barh(places, width, 0.72, left, **look)
        texts = [f"{100 * share:.0f}" if share >= _NARROWEST_LABELLED else "" for share in width]
        ink = WHITE if abs(shade - 0.5) > 0.4 else BLACK
        axes.bar_label(drawn, texts, label_type="center", color=ink)
    axes.set_yticks(places, [*map(printable, bars)])
    axes.set(xlim=(0, 1), ylim=(len(bars) - 0.5, -0.5))
    axes.set_xlabel(printable(f"Patients, from the worst {outcome:.60} to the best"))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    add_legend(figure, axes, columns=len(groups.labels))
    return figure
