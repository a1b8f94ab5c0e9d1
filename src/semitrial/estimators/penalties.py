"""The grid of ridge penalties, and the choice among them. A fit multiplies them by its size."""

import numpy as np

from semitrial.base.arrays import Floats, Ints

# Largest first, so that a tie goes to the simplest fit. In an arm of two, all penalties tie.
PENALTIES = 10 ** np.linspace(2, -3, 11)
_TIE = 1e-8


def best_penalty(errors: Floats) -> Ints:
    """The place in `PENALTIES` of each row's least error."""
    return np.asarray((errors <= (1 + _TIE) * errors.min(axis=1, keepdims=True)).argmax(axis=1))
