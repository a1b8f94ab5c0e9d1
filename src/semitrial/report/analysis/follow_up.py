"""One real trial's follow-up: retention and means at each visit, and patterns of missing visits."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from semitrial.analysis.dropout import seen_visits, visit_rows
from semitrial.base.arrays import Bools
from semitrial.base.quoting import printable
from semitrial.estimators.repeated.predicted import staying
from semitrial.report.figures.colours import ARMS
from semitrial.report.markup import UNDEFINED, Table
from semitrial.trial.patients import Trial
from semitrial.words import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PATTERNS = 12
_MOST_TICKS, _DIGITS_IN_GROUP = 10, 5


def visits_table(trial: Trial) -> Table:
    records, mean = visit_rows(trial), trial.kind.say("mean")
    spread = max((record["sd"] for record in records if record["sd"] > 0), default=1)
    decimals = max(0, 2 - math.floor(math.log10(spread)))
    has_sd = math.isinf(trial.kind.mean_range[1])  # the SD of an event follows from its risk
    rows = [[visit] for visit in trial.kind.visits]
    for place, record in enumerate(records):
        value, sd = (
            UNDEFINED if math.isnan(record[key]) else f"{record[key]:z.{decimals}f}"
            for key in ("mean", "sd")
        )
        summary = f"{value} ({sd})" if has_sd else value
        rows[place % len(rows)] += [_count(record["seen"], record["n"]), summary]
    columns = "seen", f"{mean} (SD)" if has_sd else mean
    header = [f"{arm}: {column}" for arm in trial.arms for column in columns]
    note = say("missing.tables.visits", kind=trial.kind)
    return Table("At each visit", ["Visit", *header], rows, 1, [note])


def patterns_table(trial: Trial) -> Table:
    """The commonest patterns, from the longest follow-up to the shortest, and then the rest."""
    patterns, index, sizes = np.unique(
        seen_visits(trial), axis=0, return_inverse=True, return_counts=True
    )
    index, stays = index.ravel(), staying(patterns)
    length, has_gap = stays.sum(axis=1), (stays != patterns).any(axis=1)
    commonest = np.argsort(-sizes, kind="stable")[:MOST_PATTERNS].tolist()
    commonest.sort(key=lambda k: (-length[k], has_gap[k]))
    last_seen = ["never", *trial.kind.visits]
    groups = {(_digits(patterns[k]), last_seen[length[k]]): index == k for k in commonest}
    is_rare, at_target = ~np.isin(index, commonest), patterns[index, -1]
    groups["others, with gaps", last_seen[-1]] = is_rare & at_target
    groups["others, with gaps", "before the target"] = is_rare & ~at_target & has_gap[index]
    groups["others, without gaps", "before the target"] = is_rare & ~at_target & ~has_gap[index]
    arms = [*(trial.arm == code for code in range(len(trial.arms))), np.ones(len(index), bool)]
    rows = [
        [*labels, *(_count((members & arm).sum(), arm.sum()) for arm in arms)]
        for labels, members in groups.items()
        if members.any()
    ]
    header = ["Pattern", "Last seen", *trial.arms, "All"]
    note = say("missing.tables.patterns", is_cut=is_rare.any())
    return Table("Patterns of missing visits", header, rows, 2, [note])


def _digits(pattern: Bools) -> str:
    text, size = "".join("1" if is_seen else "0" for is_seen in pattern), _DIGITS_IN_GROUP
    return " ".join(text[start : start + size] for start in range(0, len(text), size))


def _count(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.1%})"


def figure(trial: Trial) -> "Figure":
    from semitrial.report.figures.style import add_legend, new_figure

    visits, records = trial.kind.visits, visit_rows(trial)
    drawn = new_figure(7.6, 3.3)
    retention, means = drawn.subplots(1, 2)
    for code, arm in enumerate(trial.arms):
        n, retained, seen, mean, sd = (
            np.array([record[key] for record in records if record["arm"] == arm])
            for key in ("n", "retained", "seen", "mean", "sd")
        )
        x = np.arange(len(visits)) + 0.2 * ((code + 0.5) / len(trial.arms) - 0.5)
        colour, se = ARMS[code % len(ARMS)], sd / np.sqrt(np.maximum(seen, 1))
        line = "o-" if code < len(ARMS) else "s-."
        # A label that starts with an underscore would be left out of the legend.
        label = f" {printable(arm)[:30]}"
        retention.plot(x, 100 * retained / n, line, color=colour, markersize=3.5, label=label)
        means.plot(x, mean, line, color=colour, markersize=3.5)
        means.vlines(x, mean - se, mean + se, color=colour, linewidth=0.8)
    retention.set(title="Retained, % of the arm", ylim=(0, 103))
    means.set(title=f"Observed {trial.kind.say('mean')}")
    ticks: Sequence[int] = range(len(visits) - 1, -1, -1 - (len(visits) - 1) // _MOST_TICKS)
    labels = [printable(visits[j])[:20] for j in ticks]
    is_crowded = len(labels) * max(map(len, labels)) > 40
    for axes in (retention, means):
        axes.set(xlabel="Visit", xlim=(-0.4, len(visits) - 0.6))
        axes.set_xticks(ticks, labels, rotation=45 if is_crowded else 0)
    add_legend(drawn, retention, 5)
    return drawn
