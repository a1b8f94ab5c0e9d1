"""The tables and figures that depend on the kind of outcome.

Each kind has a subclass `Presentation` in its folder's presentation.py. The module is found by its
name, and the kind never imports it, so that a change of colour reruns only the report.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from semitrial.analysis.findings import Findings
from semitrial.base.arrays import Array
from semitrial.outcomes.kind import OutcomeKind
from semitrial.report.markup import Table

if TYPE_CHECKING:  # the terminal's tables do without Matplotlib
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from semitrial.report.study.realism import Realism


class BasePresentation:
    def analysis_tables(self, findings: Findings) -> list[Table]:
        """Beyond the effects and the arms' means."""
        return []

    def analysis_figures(self, findings: Findings, outcome: str) -> list[tuple["Figure", str]]:
        """Beyond the forest plot, each with its caption. `outcome` is the outcome's name."""
        return []

    def summary(self, outcome: Array) -> dict[str, str]:
        """The statistics by which simulated outcomes are compared with real ones, by heading."""
        return {"Mean": f"{outcome.mean():.4g}", "SD": f"{outcome.std(ddof=1):.4g}"}

    def summary_notes(self, real: Array, simulated: Array) -> list[str]:
        return []

    def realism_rows(self, realism: "Realism") -> list[dict[str, str]]:
        """The column "Outcomes" is the last that holds text."""
        return [
            {"Arm": arm, "Outcomes": source} | self.summary(y)
            for arm, pair in realism.outcomes.items()
            for source, y in zip(("observed", "simulated"), pair, strict=True)
        ]

    def draw_realism(self, axes: "Axes", realism: "Realism", arm: int) -> None:
        """One arm's simulated outcomes over its real ones."""

    def realism_figure(self, realism: "Realism") -> "Figure | None":
        """For a kind that needs more than the one panel for each arm that `draw_realism` fills."""
        return None


def presentation_of(kind: OutcomeKind) -> BasePresentation:
    module = import_module(f"semitrial.outcomes.{kind.folder}.presentation")
    presentation: BasePresentation = module.Presentation()
    return presentation
