"""How far a run is, in replicates: as one bar on a terminal, and as a few lines elsewhere."""

import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_DOING = {
    "extract": "Extracting",
    "prepare": "Reading",
    "fit": "Fitting",
    "report": "Reporting",
    "summarize": "Summarizing",
}
_SIMULATING = ("resample", "randomize", "estimate")
_LINES = 4


class Meter:
    def __init__(self) -> None:
        self.done = self.total = 0
        self._since: float | None = None  # when the first replicate was begun
        self._end: float | None = None  # as foreseen

    def expect(self, replicates: int) -> None:
        self.total = replicates

    def begin(self, rule: str) -> None:
        if rule in _SIMULATING and self._since is None:
            self._since = time.monotonic()

    def advance(self, replicates: int) -> None:
        if replicates and self._since is not None:
            self.done += replicates
            self.total = max(self.total, self.done)
            self._end = self._since + (time.monotonic() - self._since) * self.total / self.done

    def __str__(self) -> str:
        count = f"{self.done:,} of {self.total:,} replicates" if self.total else ""
        if self._end is None or self.done == self.total:
            return count
        left = max(round(self._end - time.monotonic()), 1)
        return f"{count}, about {timedelta(seconds=left)} left"


class Lines(Meter):
    def begin(self, rule: str) -> None:
        if rule in _SIMULATING and self._since is None and self.total:
            self.tell(f"Simulating {self.total:,} replicates.")
        super().begin(rule)

    def advance(self, replicates: int) -> None:
        before = self.done
        super().advance(replicates)
        if self.done > before and _LINES * self.done // self.total > _LINES * before // self.total:
            self.tell(f"{self}.")

    def tell(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


class Bar(Meter):
    def __init__(self) -> None:
        super().__init__()
        self._progress = Progress(
            TextColumn("{task.description:11}"),
            BarColumn(bar_width=20),
            TimeElapsedColumn(),
            TextColumn("{task.fields[meter]}"),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("", total=None, meter=self)

    def begin(self, rule: str) -> None:
        super().begin(rule)
        if doing := "Simulating" if rule in _SIMULATING else _DOING.get(rule):
            # One short of its total, since Rich stops the clock of a task that is complete.
            self._progress.update(self._task, description=doing, total=self.total + 1)
            self._progress.start()

    def advance(self, replicates: int) -> None:
        super().advance(replicates)
        self._progress.update(self._task, completed=self.done)

    def tell(self, text: str) -> None:
        self._progress.console.out(text, highlight=False)

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
