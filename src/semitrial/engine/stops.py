"""Runs that a signal stops. Snakemake ends them as it ends a failure, without the cause."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import current_thread, main_thread
from types import FrameType

received: list[signal.Signals] = []  # in this process's latest run


@contextmanager
def watching() -> Iterator[None]:
    """Note each Ctrl-C and SIGTERM, and pass it on to the handler that was there."""

    def note(number: int, frame: FrameType | None) -> None:
        received.append(signal.Signals(number))
        handlers[number](number, frame)

    received.clear()
    stops = (signal.SIGINT, signal.SIGTERM) if current_thread() is main_thread() else ()
    handlers = {int(stop): old for stop in stops if callable(old := signal.getsignal(stop))}
    for stop in handlers:
        signal.signal(stop, note)
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
