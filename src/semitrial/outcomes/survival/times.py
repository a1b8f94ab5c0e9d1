"""A patient's time and status, as one value."""

import numpy as np

from semitrial.base.arrays import Array, Floats

# A record is moved about like a number, but takes no arithmetic. So code that would average
# censored times fails, and gives no wrong result.
TIMES = np.dtype([("time", float), ("event", bool)], align=True)


def timed(time: Floats, event: Array) -> Array:
    outcome = np.empty(time.shape, TIMES)
    outcome["time"], outcome["event"] = time, event
    return outcome


def censored_at(outcome: Array, end: float | None) -> Array:
    """As if nobody were followed past the end. An event at the end itself is still seen."""
    if end is None:
        return outcome
    return timed(np.minimum(outcome["time"], end), outcome["event"] & (outcome["time"] <= end))
