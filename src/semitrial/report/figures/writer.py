"""Save figures side by side, on the cores that Snakemake has given the job."""

import multiprocessing
import sys
from collections.abc import Mapping
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from semitrial.report.figures.style import Picture, make_legible


class FigureWriter:
    def __init__(self, folder: Path, cores: int, stand_ins: Mapping[str, str]):
        # A forked process has the figure without pickling it. Only Linux forks safely.
        self._folder, self._cores = folder, cores if sys.platform == "linux" else 1
        self._stand_ins = stand_ins
        self._busy: dict[BaseProcess, Picture] = {}

    def save(self, picture: Picture) -> tuple[Path, str]:
        """The PNG file, which is there after `finish`, and its caption."""
        caption = picture.caption + make_legible(picture.figure, self._stand_ins)
        self._folder.mkdir(exist_ok=True)
        if self._cores == 1:
            picture.save(self._folder)
        else:
            for module in ("matplotlib.backends.backend_pdf", "matplotlib.backends.backend_agg"):
                import_module(module)  # once, and not in each process
            self._wait(self._cores - 1)
            process = multiprocessing.get_context("fork").Process(
                target=self._try, args=(picture,), daemon=True
            )
            process.start()
            self._busy[process] = picture
        return self._folder / f"{picture.name}.png", caption

    def finish(self) -> None:
        self._wait(0)

    def _try(self, picture: Picture) -> None:
        try:
            picture.save(self._folder)
        except (Exception, KeyboardInterrupt):
            sys.exit(1)

    def _wait(self, most: int) -> None:
        while len(self._busy) > most:
            ended = wait([process.sentinel for process in self._busy])
            for process in [process for process in self._busy if process.sentinel in ended]:
                process.join()
                picture = self._busy.pop(process)
                if process.exitcode:  # Try again here, where the error can be reported.
                    picture.save(self._folder)
