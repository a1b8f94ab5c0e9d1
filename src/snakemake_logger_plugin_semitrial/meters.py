"""A count of the replicates: a bar on a terminal or in a notebook, or else a few lines."""

import sys
import time
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

from semitrial.engine import relay

Batch = tuple[str, str]  # a stage's digest, and its replicates as `start-stop`
Shares = Sequence[tuple[str, str, float]]  # batches, each with its share of its replicates

_SIMULATING = ("resample", "randomize", "estimate")
_ACTIVITIES = dict.fromkeys(_SIMULATING, "Simulating") | {
    "extract": "Extracting",
    "prepare": "Reading",
    "fit": "Fitting",
    "report": "Reporting",
    "summarize": "Summarizing",
}
_LINES = 4


class Meter:
    def __init__(self) -> None:
        self._done, self.total = 0.0, 0
        self._is_stored: dict[Batch, bool] = {}  # each batch of estimates, at the start
        self._shares: dict[Batch, float] = {}  # of its replicates, where several jobs share them
        self._start: float | None = None  # when the first replicate was begun
        self._end: float | None = None  # as forecast

    @property
    def done(self) -> int:
        return round(self._done)

    def expect(self, is_stored: Mapping[Batch, bool], shares: Shares = ()) -> None:
        self._is_stored = dict(is_stored) | self._is_stored
        self._shares |= {(digest, part): share for digest, part, share in shares}
        missing = (batch for batch, stored in self._is_stored.items() if not stored)
        self.total = round(sum(map(self._size, missing)))

    def _size(self, batch: Batch) -> float:
        start, stop = batch[1].split("-")
        return (int(stop) - int(start)) * self._shares.get(batch, 1)

    def begin(self, rule: str, batch: Batch) -> None:
        if self._is_stored.get(batch):  # A stored batch runs when its rule is forced, so all will.
            self._is_stored = dict.fromkeys(self._is_stored, False)
            self.expect({})
        if rule in _SIMULATING and self._start is None:
            self._start = time.monotonic()

    def finish(self, batch: Batch) -> None:
        if batch in self._is_stored and self._start is not None:
            self._done += self._size(batch)
            self._end = self._start + (time.monotonic() - self._start) * self.total / self._done

    def __str__(self) -> str:
        count = f"{self.done:,} of {self.total:,} replicates" if self.total else ""
        if self._end is None or self.done == self.total:
            return count
        left = max(round(self._end - time.monotonic()), 1)
        return f"{count}, about {timedelta(seconds=left)} left"

    def follow(self, step: str, *values: Any) -> None:
        """Take a step that a `Relay` in another process has sent."""
        if step == "expect":
            self.expect({(digest, part): stored for digest, part, stored in values[0]}, values[1])
        elif step == "begin":
            self.begin(values[0], (values[1], values[2]))
        else:
            self.finish((values[0], values[1]))

    def tell(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


def choose_meter() -> Meter:
    if relay.is_on():
        return Relay()
    # IPython is loaded already wherever there is a kernel.
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return NotebookBar()
    return Bar() if sys.stderr.isatty() else Lines()


class Lines(Meter):
    _has_begun = False

    def begin(self, rule: str, batch: Batch) -> None:
        super().begin(rule, batch)
        if rule in _SIMULATING and self.total and not self._has_begun:
            self._has_begun = True
            self.tell(f"Simulating {self.total:,} replicates.")

    def finish(self, batch: Batch) -> None:
        before = self.done
        super().finish(batch)
        if self.done > before and _LINES * self.done // self.total > _LINES * before // self.total:
            self.tell(f"{self}.")


class Relay(Meter):
    """Passes each step on to the meter of the Python process that started this run."""

    def expect(self, is_stored: Mapping[Batch, bool], shares: Shares = ()) -> None:
        relay.send("expect", [[*batch, stored] for batch, stored in is_stored.items()], shares)

    def begin(self, rule: str, batch: Batch) -> None:
        relay.send("begin", rule, *batch)

    def finish(self, batch: Batch) -> None:
        relay.send("finish", *batch)


class NotebookBar(Meter):
    """An HTML bar that is updated in place. Rich's would need ipywidgets."""

    def __init__(self) -> None:
        super().__init__()
        self._activity = "Starting"
        self._display = sys.modules["IPython.display"].display(self._bar, raw=True, display_id=True)

    @property
    def _bar(self) -> dict[str, str]:
        share = f' value="{self.done}" max="{self.total}"' if self.total else ""
        return {
            "text/html": f"<progress{share}></progress> {self._activity} {self}",
            "text/plain": f"{self._activity} {self}",
        }

    def begin(self, rule: str, batch: Batch) -> None:
        super().begin(rule, batch)
        self._activity = _ACTIVITIES.get(rule, self._activity)
        self._display.update(self._bar, raw=True)

    def finish(self, batch: Batch) -> None:
        super().finish(batch)
        self._display.update(self._bar, raw=True)

    def close(self) -> None:
        self._display.update({"text/html": "", "text/plain": ""}, raw=True)


class Bar(Meter):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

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

    def begin(self, rule: str, batch: Batch) -> None:
        super().begin(rule, batch)
        if activity := _ACTIVITIES.get(rule):
            # The bar stays one short of its total, since Rich stops the clock of a complete task.
            self._progress.update(self._task, description=activity, total=self.total + 1)
            self._progress.start()

    def finish(self, batch: Batch) -> None:
        super().finish(batch)
        self._progress.update(self._task, completed=self.done)

    def tell(self, text: str) -> None:
        self._progress.console.out(text, highlight=False)

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
