"""The tables and figures of a trial with visits."""

from typing import TYPE_CHECKING

from semitrial.report.presentation import BasePresentation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from semitrial.report.study.realism import Realism


class Presentation(BasePresentation):
    def draw_realism(self, axes: "Axes", realism: "Realism", arm: int) -> None:
        raise NotImplementedError
