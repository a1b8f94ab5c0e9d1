"""A run that another Python process follows, such as a notebook's kernel.

Snakemake needs a process of its own: it runs an event loop, takes over signals and ends with
`sys.exit`. That process writes each step of its progress as a marked line on standard error, and
the caller draws the bar.
"""

import json
import os
import signal
import sys
from threading import Thread
from typing import Any

VARIABLE = "SEMITRIAL_RELAY"  # which the caller sets in the run's environment
_MARK = "\x1e"  # ASCII's record separator


def is_on() -> bool:
    return VARIABLE in os.environ


def send(step: str, *values: object) -> None:
    print(_MARK + json.dumps([step, *values]), file=sys.stderr, flush=True)


def received(line: str) -> list[Any] | None:
    """A step's name and its values, or None for a line of ordinary text."""
    return json.loads(line[1:]) if line.startswith(_MARK) else None


def stop_with_caller() -> None:
    """Interrupt this run and its jobs if the caller dies, as a kernel does when it is restarted."""

    def watch() -> None:
        os.read(0, 1)  # The caller writes nothing, so this returns when its end of the pipe closes.
        os.killpg(os.getpid(), signal.SIGINT)

    # A caller that was started in the background passes on a SIGINT that is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Thread(target=watch, daemon=True).start()
