"""Assign one trial's patients to its arms."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semitrial.api import arrays
from semitrial.base.arrays import Ints
from semitrial.errors import InputError
from semitrial.randomization.schemes import assign, make_design


def randomize(
    strata: ArrayLike,
    scheme: str = "block",
    *,
    block_size: int | Sequence[int] | None = None,
    allocation: float | Mapping[Any, float] = 0.5,
    ratio: Sequence[float] | None = None,
    probability: float | None = None,
    weights: Mapping[str, float] | None = None,
    seed: int | np.random.Generator | None = None,
) -> Ints:
    """Assign patients, in row order, to control (0) or a treated arm (from 1).

    Args:
        strata: n labels, or n × V for several stratification variables.
        scheme: `simple`, `block`, `biased_coin`, `minimization` or `hu_hu`.
        block_size: for `block`; 6 by default. From a list, each block's size is drawn at random.
        allocation: the share treated, or a share for each stratum by its label (a tuple of labels
            with several variables). The last three schemes take only 0.5.
        ratio: in place of `allocation`, a number for each of up to ten arms, the control first.
        probability: of the arm that restores balance, in the last three schemes; 0.85 by default.
        weights: for `hu_hu`; `{"overall": 0.2, "stratum": 0.3, "margins": 0.5}` by default.
        seed: an integer or a NumPy generator.
    """
    arrays.check_aligned({"strata": strata})
    if probability is not None:
        arrays.check_real(probability, "probability")
    if weights is not None:
        if not isinstance(weights, Mapping):
            raise InputError("weights must be a dict with the keys overall, stratum and margins.")
        for weight in weights.values():
            arrays.check_real(weight, "each of weights")
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be an integer from 0, or a generator, not {seed!r}.") from None
    try:
        sizes = None if block_size is None else [*map(operator.index, np.atleast_1d(block_size))]
    except (TypeError, ValueError):
        raise InputError(f"block_size must be whole numbers, not {block_size!r}.") from None
    design = make_design(
        str(scheme),
        block_size=sizes,
        allocation=_allocation(allocation) if ratio is None else _ratio(ratio, allocation),
        probability=probability,
        weights=weights,
    )
    codes, stratification = arrays.strata(strata)
    arm = assign(design, stratification, codes[None], [generator])
    return arm.ravel().astype(int)


def _ratio(given: Any, allocation: object) -> tuple[float, ...]:
    if allocation != 0.5:
        raise InputError("Give allocation or ratio, and not both.")
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(f"ratio must be a list with a number for each arm, not {given!r}.")
    for part in given:
        arrays.check_real(part, "each of ratio")
    return tuple(map(float, given))


def _allocation(given: float | Mapping[Any, float]) -> float | dict[str, float]:
    if not isinstance(given, Mapping):
        arrays.check_real(given, "allocation")
        return float(given)
    shares = {}
    for key, share in given.items():
        arrays.check_real(share, "allocation")
        label = " / ".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if label in shares:
            raise InputError(f"allocation names stratum {label!r} twice.")
        shares[label] = float(share)
    return shares
