"""The stratified difference in means."""

from semitrial.estimators.strata import Strata
from semitrial.estimators.trials import StratumFit


def unadjusted(strata: Strata) -> StratumFit:
    """t = d = ȳ1 − ȳ0 and V = S(y, 0)."""
    difference = strata.mean_difference
    return StratumFit(difference, strata.spread(strata.y, ddof=0), difference)
