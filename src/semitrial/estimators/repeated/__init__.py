"""The mixed model for repeated measures (MMRM), and the sensitivity analyses that rest on it.

docs/dropout-methods.md has the formulas. In the shapes, B counts trials, n patients, K arms,
J visits, G patterns of missing visits, q columns of the design and R distinct entries of Σ.
"""

from semitrial.estimators.repeated.arm_means import VARIANCES, mmrm
from semitrial.estimators.repeated.imputation import STRATEGIES, conditional
from semitrial.estimators.repeated.jackknife import sensitivity, tipping_point
from semitrial.estimators.repeated.model import fit_mmrm
from semitrial.estimators.trials import Across

__all__ = [
    "STRATEGIES",
    "VARIANCES",
    "Across",
    "conditional",
    "fit_mmrm",
    "mmrm",
    "sensitivity",
    "tipping_point",
]
