"""Simulated visits beside the real ones: retention, means, SDs and correlations."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats
from semitrial.base.quoting import printable
from semitrial.estimators.repeated.predicted import staying
from semitrial.report.figures.colours import ARMS
from semitrial.report.markup import UNDEFINED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semitrial.report.study.realism import Realism

_MOST_TICKS = 8
_RETAINED, _WITH_TARGET = "Retained, %", "Correlation with the target"


class Statistic(NamedTuple):
    """NaN where too few patients were seen."""

    value: float = np.nan
    se: float = np.nan


def statistics(outcome: Array) -> dict[str, list[Statistic]]:
    """Of one arm, at each visit. Means, SDs and correlations are of the patients who were seen."""
    y = outcome["visits"]
    seen, earlier = ~np.isnan(y), range(y.shape[1] - 1)
    values = [visit[rows] for visit, rows in zip(y.T, seen.T, strict=True)]
    columns = {
        _RETAINED: [_mean(100.0 * stays) for stays in staying(seen).T],
        "Seen, %": [_mean(100.0 * rows) for rows in seen.T],
        "Mean": [*map(_mean, values)],
        "SD": [*map(_sd, values)],
    }
    if earlier:
        for heading, step in (("Correlation with the next", 1), (_WITH_TARGET, len(earlier))):
            pairs = (y[:, [j, min(j + step, len(earlier))]] for j in earlier)
            columns[heading] = [*map(_correlation, pairs), Statistic()]
    return columns


def _mean(values: Floats) -> Statistic:
    if len(values) < 2:
        return Statistic()
    return Statistic(values.mean(), values.std(ddof=1) / len(values) ** 0.5)


def _sd(values: Floats) -> Statistic:
    if len(values) < 2:
        return Statistic()
    sd = values.std(ddof=1)
    return Statistic(sd, _mean((values - values.mean()) ** 2).se / (2 * sd) if sd else 0)


def _correlation(pairs: Floats) -> Statistic:
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) < 3 or not np.ptp(pairs, axis=0).all():
        return Statistic()
    a, b = ((pairs - pairs.mean(axis=0)) / pairs.std(axis=0)).T
    r = np.mean(a * b)
    return Statistic(r, _mean(a * b - r * (a**2 + b**2) / 2).se)  # from its influence function


def rows(realism: "Realism") -> list[dict[str, str]]:
    lines = []
    for arm, pair in realism.outcomes.items():
        sources = dict(zip(("observed", "simulated"), map(statistics, pair), strict=True))
        for j, visit in enumerate(realism.population.kind.visits):
            for source, columns in sources.items():
                cells = {name: _shown(name, column[j].value) for name, column in columns.items()}
                lines.append({"Arm": arm, "Visit": visit, "Outcomes": source} | cells)
    return lines


def _shown(heading: str, value: float) -> str:
    form = ".1f" if "%" in heading else "z.2f" if "Correlation" in heading else "z.4g"
    return UNDEFINED if np.isnan(value) else format(value, form)


def figure(realism: "Realism") -> "Figure":
    from semitrial.report.figures.style import add_legend, new_figure

    visits = realism.population.kind.visits
    headings = [_RETAINED, "Mean", "SD", *([_WITH_TARGET] if visits[1:] else [])]
    drawn = new_figure(2.5 * len(headings), 3.0)
    panels, count = drawn.subplots(1, len(headings)), len(realism.outcomes)
    for code, (arm, pair) in enumerate(realism.outcomes.items()):
        observed, simulated = map(statistics, pair)
        x = np.arange(len(visits)) + 0.4 * ((code + 0.5) / count - 0.5)
        colour, name = ARMS[code % len(ARMS)], printable(arm)[:40]
        for axes, heading in zip(panels, headings, strict=True):
            value, se = np.array(observed[heading]).T
            axes.vlines(x, value - 1.96 * se, value + 1.96 * se, color=colour, alpha=0.4)
            axes.plot(x, value, "o", color=colour, fillstyle="none", label=f"{name}, observed")
            line = [each.value for each in simulated[heading]]
            axes.plot(x, line, ".-", color=colour, label=f"{name}, simulated")
    ticks = range(len(visits) - 1, -1, -1 - (len(visits) - 1) // _MOST_TICKS)
    labels = [printable(visits[j])[:20] for j in ticks]
    for axes, heading in zip(panels, headings, strict=True):
        axes.set(title=heading, xlabel="Visit", xlim=(-0.5, len(visits) - 0.5))
        axes.set_xticks(ticks, labels, rotation=45 if len("".join(labels)) > 24 else 0)
    add_legend(drawn, panels[0], 4)
    return drawn
