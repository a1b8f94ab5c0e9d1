"""A randomization scheme with its settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.base.labels import label_key
from semitrial.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Design:
    """A scheme with every setting that it takes filled in. Build it with `make_design`."""

    scheme: str
    allocation: float | Mapping[str, float] = 0.5
    block_size: Sequence[int] = ()
    probability: float | None = None
    weights: Mapping[str, float] | None = None

    def allocations(self, labels: Sequence[str]) -> Floats:
        """The share to treat in each stratum."""
        if not isinstance(self.allocation, Mapping):
            return np.full(len(labels), self.allocation)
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
        return np.array([shares[key] for key in keys])
