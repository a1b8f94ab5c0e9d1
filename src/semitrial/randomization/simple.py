"""Simple randomization."""

from semitrial.base.arrays import Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.randomization.design import Design, pick


def simple(design: Design, strata: Stratification, stratum: Ints, uniforms: Floats) -> Ints:
    """An independent draw for each patient."""
    return pick(uniforms[:, 0], design.shares(strata.labels).T[:, stratum])
