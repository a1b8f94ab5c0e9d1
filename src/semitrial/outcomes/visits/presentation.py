"""The tables and figures of a trial with visits."""

from typing import TYPE_CHECKING

from semitrial.report.presentation import BasePresentation
from semitrial.report.study import visit_realism

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semitrial.report.study.realism import Realism


class Presentation(BasePresentation):
    def realism_rows(self, realism: "Realism") -> list[dict[str, str]]:
        return visit_realism.rows(realism)

    def realism_figure(self, realism: "Realism") -> "Figure":
        return visit_realism.figure(realism)
