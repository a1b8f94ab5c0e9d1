"""The tables and figures of a count."""

from typing import TYPE_CHECKING

import numpy as np

from semitrial.analysis.findings import Findings
from semitrial.analysis.records import arm_rows
from semitrial.base.arrays import Array, Floats
from semitrial.base.quoting import printable
from semitrial.report.figures.colours import BLUE, GREY
from semitrial.report.markup import Table
from semitrial.report.presentation import BasePresentation
from semitrial.words import significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from semitrial.report.study.realism import Realism

_MOST_BARS = 12


class Presentation(BasePresentation):
    def analysis_tables(self, findings: Findings) -> list[Table]:
        columns = {"Patients": "n", "With an event": "with_event", "Events": "events"}
        columns["Most in one patient"] = "most_events"
        has_exposure = bool(findings.request.options.trial.exposure)
        rows = [
            [row["arm"], *(f"{row[key]:,}" for key in columns.values())]
            + ([significant(row["exposure"], 5)] if has_exposure else [])
            for row in arm_rows(findings)
        ]
        header = ["Arm", *columns, *(["Total exposure"] if has_exposure else [])]
        return [Table("Events", header, rows, 1, [])]

    def summary(self, outcome: Array) -> dict[str, str]:
        count, exposure = outcome["count"], outcome["exposure"]
        return {
            "Rate": f"{count.sum() / exposure.sum():.4g}",
            "Mean exposure": f"{exposure.mean():.4g}",
            "Mean count": f"{count.mean():.4g}",
            "SD": f"{count.std(ddof=1):.4g}",
            "No event": f"{(count == 0).mean():.0%}",
        } | {f"{q:.0%}": f"{np.quantile(count, q, method='nearest'):.0f}" for q in (0.5, 0.95)}

    def draw_realism(self, axes: "Axes", realism: "Realism", arm: int) -> None:
        starts = _starts(np.concatenate([real["count"] for real, _ in realism.outcomes.values()]))
        places, pair = np.arange(len(starts)), list(realism.outcomes.values())[arm]
        observed, simulated = (
            np.histogram(each["count"], [*starts, np.inf])[0] / len(each) for each in pair
        )
        axes.bar(places, observed, color=GREY, label="observed")
        axes.plot(places, simulated, "o", color=BLUE, label="simulated")
        labels = [
            f"{start:.0f}" if end == start + 1 else f"{start:.0f}+"
            for start, end in zip(starts, [*starts[1:], np.inf], strict=True)
        ]
        axes.set_xticks(places, labels, fontsize="small")
        axes.set(xlabel=printable(realism.outcome)[:60], ylabel="Share of patients")


def _starts(count: Floats) -> Floats:
    """The least count of each bar. Small counts have a bar each, and large ones share by ratio."""
    low, high = np.quantile(count, [0, 0.99], method="nearest")
    if high < _MOST_BARS:
        return np.arange(high + 1)
    return np.unique([0, *np.geomspace(max(low, 1), high, _MOST_BARS - 3).round()[:-1]])
