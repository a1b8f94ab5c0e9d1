"""The three ways to assign patients: independent draws, permuted blocks and biased coins."""

import numpy as np

from semitrial.base.arrays import Floats, Ints, count_by_row, sort_by_row
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design, pick


def simple(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Ints:
    """An independent draw for each patient."""
    return pick(uniforms[:, 0], design.shares(strata.labels).T[:, stratum])


def block(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Ints:
    """Each block is an urn: a patient gets an arm with the share of places that it has left.

    That gives every order of a block the same chance, and cuts a stratum's last block short. With
    several sizes, the second uniform of the patient who opens a block picks its size.
    """
    count = len(strata.labels)
    order = sort_by_row(stratum, count)
    patients = count_by_row(stratum, count).ravel()
    picks = uniforms[:, -1].ravel()[order] if len(design.block_size) > 1 else None
    cell, start, size = _blocks(patients, np.asarray(design.block_size), picks)
    filled = np.minimum(size, np.cumsum(patients)[cell] - start)
    # With the fullest first, the blocks that reach a place are a slice.
    longest = int(filled.max())
    fullest = sort_by_row(longest - filled[None], longest)
    reaching = len(filled) - np.cumsum(np.bincount(filled))[:-1]
    start, size = start[fullest], size[fullest]
    shares = np.tile(design.shares(strata.labels).T, len(stratum))
    left = np.rint(size * shares.take(cell[fullest], axis=1))  # (K, blocks)

    coins, codes = uniforms[:, 0].ravel(), np.arange(len(left), dtype=np.int8)[:, None]
    arm = np.empty(stratum.size, dtype=np.int8)
    for place, blocks in enumerate(reaching.tolist()):
        patient, left = order[place:].take(start[:blocks]), left[:, :blocks]
        arm[patient] = chosen = pick(coins.take(patient) * (size[:blocks] - place), left)
        left -= chosen == codes
    return arm.reshape(stratum.shape)


def _blocks(patients: Ints, sizes: Ints, picks: Floats | None) -> tuple[Ints, Ints, Ints]:
    """Each block's stratum, first position and size, with patients laid out stratum by stratum."""
    end = np.cumsum(patients)
    cell, start = np.arange(len(end)), end - patients
    if picks is None:
        blocks = -(-patients // sizes[0])
        cell = np.repeat(cell, blocks)
        number = np.arange(len(cell)) - (np.cumsum(blocks) - blocks)[cell]
        return cell, start[cell] + number * sizes[0], np.full(len(cell), sizes[0])
    found = []
    while (going := start < end[cell]).any():
        cell, start = cell[going], start[going]
        size = sizes[(picks[start] * len(sizes)).astype(int)]
        found.append((cell, start, size))
        start = start + size
    cell, start, size = np.hstack(found)
    return cell, start, size


# Weights such as 0.2 and 0.3 are not exact in binary, so a tie can miss 0 by rounding.
_TIE = 1e-9


def adaptive(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Ints:
    """The arm with the least Σ weight·count gets the probability; the others share the rest.

    The counts are the arm's patients so far in each group that the new one belongs to: overall,
    in the stratum, and in each margin. Arms that tie for least come first equally often.
    """
    assert design.weights is not None
    assert design.probability is not None
    count, variables = strata.levels.shape
    groups = np.column_stack(
        [np.zeros(count, int), 1 + np.arange(count), 1 + count + strata.margins]
    )
    weights = np.array(
        [design.weights["overall"], design.weights["stratum"]]
        + [design.weights["margins"] / variables] * variables
    )
    weights /= weights.sum()
    width, arms = groups.max() + 1, design.distinct_shares.shape[1]
    counts = np.zeros((arms, len(stratum) * width))
    offsets = width * np.arange(len(stratum))[:, None]
    other = (1 - design.probability) / (arms - 1)

    arm = np.empty(stratum.shape, dtype=np.int8)
    for patient in range(stratum.shape[1]):
        own = groups[stratum[:, patient]] + offsets
        held = np.take(counts, own, axis=1)
        score = (held - held[0]) @ weights  # against the control, which keeps the numbers small
        is_least = score <= score.min(axis=0) + _TIE
        chances = other + is_least * ((design.probability - other) / is_least.sum(axis=0))
        arm[:, patient] = chosen = pick(uniforms[:, 0, patient], chances)
        counts[chosen[:, None], own] += 1
    return arm
