"""Simple randomization."""

from semitrial.arrays import Bools, Floats, Ints
from semitrial.randomization.design import Design
from semitrial.stratification import Stratification


def simple(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Bools:
    """An independent coin for each patient."""
    return uniforms[:, 0] < design.allocations(strata.labels)[stratum]
