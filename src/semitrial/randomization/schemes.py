"""Assignment schemes, for a batch of trials at once. Patients arrive in row order."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.errors import InputError, suggestion
from semitrial.randomization.assignment import adaptive, block, simple
from semitrial.randomization.design import Design


class Scheme(NamedTuple):
    assign: Callable[[Design, Stratification, Ints, Floats], Ints]
    defaults: Design
    settings: tuple[str, ...] = ()  # what a user may set, beside the allocation


def _coin(name: str, overall: float, stratum: float, margins: float) -> Design:
    weights = {"overall": overall, "stratum": stratum, "margins": margins}
    return Design(name, probability=0.85, weights=weights)


SCHEMES = {
    scheme.defaults.scheme: scheme
    for scheme in (
        Scheme(simple, Design("simple")),
        Scheme(block, Design("block", block_size=(6,)), ("block_size",)),
        Scheme(adaptive, _coin("biased_coin", 0, 1, 0), ("probability",)),
        Scheme(adaptive, _coin("minimization", 0, 0, 1), ("probability",)),
        Scheme(adaptive, _coin("hu_hu", 0.2, 0.3, 0.5), ("probability", "weights")),
    )
}


def make_design(scheme: str, **given: Any) -> Design:
    """Fill in the scheme's defaults for settings that are None, and refuse an impossible design."""
    if scheme not in SCHEMES:
        raise InputError(f"There is no scheme {scheme!r}. {suggestion(str(scheme), SCHEMES)}")
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - {"allocation", *SCHEMES[scheme].settings}:
        raise InputError(f"{name} does not apply to the scheme {scheme!r}.")
    design = replace(SCHEMES[scheme].defaults, **given)
    design = replace(design, block_size=tuple(design.block_size))
    if scheme == "block" and not design.block_size:
        raise InputError("block_size needs at least one size.")
    for size in design.block_size:
        limits.at_most(size, limits.ROWS, "patients in a block")
    if isinstance(design.allocation, tuple):
        design = _with_ratio(design, design.allocation, is_default_size="block_size" not in given)
    else:
        _check_shares(design)
    if design.probability is not None:
        if not design.is_equal:
            raise InputError(f"{scheme} is for 1:1 allocation only. Use block or simple.")
        if not (least := design.distinct_shares[0, 0]) <= design.probability <= 1:
            raise InputError(
                f"probability must be from {least:.3g} to 1, not {design.probability:g}."
            )
    if design.weights is not None:
        _check_weights(design.weights)
    return design


def _with_ratio(design: Design, ratio: tuple[float, ...], is_default_size: bool) -> Design:
    """Check it. Where the default block cannot hold it, take twice the least that can."""
    limits.at_most(len(ratio), limits.ARMS, "arms")
    if len(ratio) < 2 or not all(0 < part < math.inf for part in ratio):
        raise InputError("allocation needs a number above 0 for each of two or more arms.")
    if not design.block_size:
        return design
    shares, shown = design.distinct_shares[0], ":".join(f"{part:g}" for part in ratio)
    step = math.lcm(*(Fraction(share).limit_denominator(1000).denominator for share in shares))
    if not np.allclose(step * shares, np.maximum(np.rint(step * shares), 1), rtol=0, atol=1e-9):
        raise InputError(f"No block holds allocation {shown}. Give it in whole numbers.")
    if is_default_size and design.block_size[0] % step:
        return replace(design, block_size=(2 * step,))
    for size in design.block_size:
        if size < step or size % step:
            below = max(size // step, 1) * step
            raise InputError(
                f"block_size {size} cannot hold allocation {shown}. Did you mean {below} or "
                f"{below + step}?"
            )
    return design


def _check_shares(design: Design) -> None:
    for share in design.distinct_shares[:, 1].tolist():
        if not 0 < share < 1:
            raise InputError(f"allocation is the share treated, between 0 and 1, not {share:g}.")
        for size in design.block_size:
            _check_block(size, share)


def _check_block(size: int, share: float) -> None:
    treated = round(size * share)
    if 0 < treated < size and abs(size * share - treated) < 1e-9:
        return
    ratio = Fraction(share).limit_denominator(20)
    step = ratio.denominator
    below = max(size // step, 1) * step
    if not 0 < ratio < 1:
        remedy = "Use much larger blocks, or the scheme simple."
    elif abs(ratio - share) > 1e-9:
        remedy = f"Give the allocation exactly, such as {ratio}."
    else:
        remedy = f"Did you mean {below} or {below + step}?"
    raise InputError(
        f"block_size {size} cannot hold allocation {share:g}: it would treat {size * share:g} "
        f"patients in each block. {remedy}"
    )


def _check_weights(weights: Mapping[str, float]) -> None:
    if set(weights) != {"overall", "stratum", "margins"}:
        raise InputError("weights needs exactly these keys: overall, stratum and margins.")
    if min(weights.values()) < 0 or not 0 < sum(weights.values()) < math.inf:
        raise InputError("weights must be finite, not negative, and not all 0.")


def assign(
    design: Design, strata: Stratification, stratum: Ints, streams: Sequence[np.random.Generator]
) -> Ints:
    """Each patient's arm in B trials, given their strata (B, n) and a stream for each."""
    uniforms = np.empty((len(stratum), 2 if len(design.block_size) > 1 else 1, stratum.shape[1]))
    for row, generator in zip(uniforms, streams, strict=True):
        generator.random(out=row)
    return SCHEMES[design.scheme].assign(design, strata, stratum, uniforms)
