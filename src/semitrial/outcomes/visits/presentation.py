"""The tables and figures of a trial with visits."""

from typing import TYPE_CHECKING

from semitrial.analysis.findings import Findings
from semitrial.report.analysis import follow_up
from semitrial.report.markup import Table
from semitrial.report.presentation import BasePresentation
from semitrial.report.study import visit_realism
from semitrial.words import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semitrial.report.study.realism import Realism


class Presentation(BasePresentation):
    def analysis_tables(self, findings: Findings) -> list[Table]:
        if not (trial := findings.trial).kind.visits[1:]:
            return []
        return [follow_up.visits_table(trial), follow_up.patterns_table(trial)]

    def analysis_figures(self, findings: Findings, outcome: str) -> list[tuple["Figure", str]]:
        if not (trial := findings.trial).kind.visits[1:]:
            return []
        return [(follow_up.figure(trial), say("missing.figures.visits", kind=trial.kind))]

    def realism_rows(self, realism: "Realism") -> list[dict[str, str]]:
        return visit_realism.rows(realism)

    def realism_figure(self, realism: "Realism") -> "Figure":
        return visit_realism.figure(realism)
