"""Censored times, and sums over the patients at risk that respect ties."""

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


class RiskSets:
    """Of B trials. Its methods take and give (B, n) arrays in order of time."""

    def __init__(self, outcome: Array):
        time = np.ascontiguousarray(outcome["time"])
        self._order = np.argsort(time, axis=1)
        self._order += time.shape[1] * np.arange(len(time))[:, None]
        self.time, self.event = self.sorted(time), self.sorted(outcome["event"])
        self.is_last = np.ones(time.shape, dtype=bool)  # of those tied with it
        np.not_equal(self.time[:, :-1], self.time[:, 1:], out=self.is_last[:, :-1])
        ends = np.flatnonzero(self.is_last)
        sizes = np.diff(ends, prepend=-1)
        # The flat places of the first and the last patient with each patient's time.
        self.last = np.repeat(ends, sizes).reshape(time.shape)
        self.first = np.repeat(ends - sizes + 1, sizes).reshape(time.shape)

    def sorted(self, values: Array) -> Array:
        return np.take(values, self._order)

    def unsorted(self, values: Floats) -> Floats:
        found = np.empty(values.size)
        found[self._order] = values
        return found.reshape(values.shape)

    def at_risk(self, values: Array) -> Floats:
        """The sum over those with this time or a later one."""
        return np.take(from_the_end(values), self.first)

    def until(self, values: Floats) -> Floats:
        """The sum over those with this time or an earlier one."""
        return np.take(np.cumsum(values, axis=1), self.last)

    def tied(self, values: Array) -> Floats:
        """The sum over those with this time."""
        sums = np.bincount(self.last.ravel(), values.ravel(), minlength=values.size)
        return np.take(sums, self.last)


def from_the_end(values: Array) -> Floats:
    """Running sums along the last axis, backwards."""
    sums = np.empty(values.shape)
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., ::-1], dtype=float)
    return sums
