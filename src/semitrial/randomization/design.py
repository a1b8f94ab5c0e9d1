"""A randomization scheme with its settings, and how far assignments fall from its allocation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Floats, Ints, count_by_row
from semitrial.base.labels import label_key
from semitrial.base.stratification import Stratification
from semitrial.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Design:
    """A scheme with every setting that it takes filled in. Build it with `make_design`."""

    scheme: str
    # The share treated, or that in each stratum, or the ratio of the arms from the control on.
    allocation: float | dict[str, float] | tuple[float, ...] = 0.5
    block_size: tuple[int, ...] = ()
    probability: float | None = None
    weights: dict[str, float] | None = None

    @property
    def distinct_shares(self) -> Floats:
        """A row of the arms' shares for each allocation that the design holds."""
        if isinstance(self.allocation, tuple):
            return np.asarray(np.array([self.allocation]) / sum(self.allocation))
        if isinstance(self.allocation, Mapping):
            return _two_arms(np.unique([*self.allocation.values()]))
        return _two_arms(np.array([self.allocation]))

    @property
    def is_equal(self) -> bool:
        return not np.ptp(self.distinct_shares)

    @property
    def step(self) -> int:
        """The fewest patients that the arms share exactly; 1 if no small number is."""
        if len(shares := self.distinct_shares) > 1:
            return 1
        exact = (n for n in range(2, 41) if np.allclose(n * shares, np.rint(n * shares), rtol=0))
        return next(exact, 1)

    def shares(self, labels: Sequence[str]) -> Floats:
        """Each arm's share in each stratum, (S, K)."""
        if not isinstance(self.allocation, Mapping):
            return np.repeat(self.distinct_shares, len(labels), axis=0)
        keys = [label_key(label) for label in labels]
        shares = {}
        for label, share in self.allocation.items():
            if label_key(label) not in keys:
                raise InputError(
                    f"allocation names no stratum {label!r}. {suggestion(label, labels)}"
                )
            if label_key(label) in shares:
                raise InputError(f"allocation names stratum {label!r} twice.")
            shares[label_key(label)] = share
        if absent := [label for label, key in zip(labels, keys, strict=True) if key not in shares]:
            raise InputError(f"allocation gives no share for stratum {listing(absent)}.")
        return _two_arms(np.array([shares[key] for key in keys]))


def _two_arms(treated: Floats) -> Floats:
    return np.column_stack([1 - treated, treated])


def pick(point: Floats, widths: Floats) -> Ints:
    """The arm whose stretch of the line holds each point. `widths` is (K, …).

    The treated arms lie first and the control last. That order fixes every study's draws.
    """
    end = widths[1]
    arm: Ints = (point < end).view(np.int8)
    for code, width in enumerate(widths[2:], start=2):
        start, end = end, end + width
        arm += ((point >= start) & (point < end)) * np.int8(code)
    return arm


KINDS = ("overall", "margin", "stratum")


def imbalance(
    design: Design, strata: Stratification, stratum: Ints, arm: Ints
) -> dict[str, Floats]:
    """The imbalance overall, and its mean over margins and over strata, for each of B trials.

    It is Σ_a |n_a − π_a·n|, which at 1:1 is the gap between the two arms' sizes.
    """
    shares = design.shares(strata.labels)
    cell = shares.shape[1] * stratum.astype(np.int32) + arm
    sizes = count_by_row(cell, shares.size).reshape(-1, *shares.shape)
    excess = (sizes - shares * sizes.sum(axis=2, keepdims=True)).swapaxes(0, 1)  # (S, B, K)
    margins = strata.margins
    marginal = np.zeros((margins.max() + 1, *excess.shape[1:]))
    for variable in margins.T:
        np.add.at(marginal, variable, excess)
    groups = excess.sum(axis=0, keepdims=True), marginal, excess
    return {kind: np.abs(d).sum(axis=2).mean(axis=0) for kind, d in zip(KINDS, groups, strict=True)}
