"""The natural cubic spline basis of the term group `splines`."""

import numpy as np

from semitrial.base.arrays import Floats

# Harrell's places for four knots, and for three where a variable has only three values.
_QUANTILES = {4: (0.05, 0.35, 0.65, 0.95), 3: (0.1, 0.5, 0.9)}


def knots(x: Floats) -> Floats:
    """At quantiles of x; of its distinct values if ties make knots meet. None for two values."""
    distinct = np.unique(x)
    if len(distinct) < 3:
        return distinct[:0]
    quantiles = _QUANTILES[min(len(distinct), 4)]
    places = np.quantile(x, quantiles)
    return np.asarray(places if np.diff(places).all() else np.quantile(distinct, quantiles))


def curves(x: Floats) -> list[Floats]:
    """With 1 and x, these span the cubic splines that are straight beyond the outer knots."""
    if not len(t := knots(x)):
        return []
    scale = (t[-1] - t[0]) ** 2  # leaves each curve in the unit of x
    ramps = [
        (np.maximum(x - k, 0) ** 3 - np.maximum(x - t[-1], 0) ** 3) / (t[-1] - k) for k in t[:-1]
    ]
    return [
        (ramp - ramps[-1]) * (t[-1] - k) / scale for ramp, k in zip(ramps[:-1], t, strict=False)
    ]
