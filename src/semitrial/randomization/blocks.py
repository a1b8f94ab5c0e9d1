"""Stratified permuted blocks."""

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, count_by_row, sort_by_row
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design


def block(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Bools:
    """Each block is an urn: a patient is treated with the share of treated places left in it.

    That gives every order of a block the same chance, and cuts a stratum's last block short. With
    several sizes, the second uniform of the patient who opens a block picks its size.
    """
    count = len(strata.labels)
    order = sort_by_row(stratum, count)
    patients = count_by_row(stratum, count).ravel()
    picks = uniforms[:, -1].ravel()[order] if len(design.block_size) > 1 else None
    cell, start, size = _blocks(patients, np.asarray(design.block_size), picks)
    filled = np.minimum(size, np.cumsum(patients)[cell] - start)
    to_treat = np.rint(size * design.allocations(strata.labels)[cell % count])

    coins = uniforms[:, 0].ravel()
    treated = np.empty(stratum.size, dtype=bool)
    for place in range(filled.max()):
        if place >= filled.min():
            going = filled > place
            start, size, filled, to_treat = (v[going] for v in (start, size, filled, to_treat))
        patient = order[start + place]
        treated[patient] = chosen = coins[patient] * (size - place) < to_treat
        to_treat -= chosen
    return treated.reshape(stratum.shape)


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
