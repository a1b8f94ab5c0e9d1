"""Which strata are worked on together: those near in size, so that little of them is padding."""

from collections.abc import Iterator

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.estimators.by_stratum.resampled import FEWEST_TRIALS

# Covariate values of padding that cost a stratum less than a group of its own would.
_CHEAP_PADDING = 16_000
_FEWEST_COLUMNS = 16  # what a patient costs beside their covariates


def similar_strata(sizes: Ints, p: int, most_values: int) -> Iterator[tuple[Ints, Ints]]:
    """Each group's trials and codes, from (B, S, K) sizes. Every arm must have two patients."""
    patients, p = sizes.sum(axis=2), max(p, _FEWEST_COLUMNS)
    for which, codes in _compatible(sizes.min(axis=2) >= 2):
        own = patients[which, codes]
        waiting = np.argsort(-own, kind="stable")
        while len(waiting):
            widest = int(own[waiting[0]])
            near = np.count_nonzero(widest - own[waiting] <= max(_CHEAP_PADDING / p, widest / 8))
            parts = -(-near * max(widest, p) * p // most_values)
            count = -(-near // parts)
            yield which[waiting[:count]], codes[waiting[:count]]
            waiting = waiting[count:]


def _compatible(usable: Bools) -> Iterator[tuple[Ints, Ints]]:
    """All the strata; or one code at a time, where the trials are enough to share source rows."""
    if len(usable) < FEWEST_TRIALS:
        which, codes = np.nonzero(usable)
        yield which, codes
    else:
        for code, own in enumerate(usable.T):
            which = np.flatnonzero(own)
            yield which, np.full(len(which), code)
