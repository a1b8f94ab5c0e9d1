"""Simple randomization."""

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design


def simple(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Bools:
    """An independent coin for each patient."""
    return uniforms[:, 0] < design.allocations(strata.labels)[stratum]
