"""What is declared of a built-in method."""

from collections.abc import Callable
from dataclasses import dataclass

from semitrial.base.arrays import Bools, Ints
from semitrial.estimators.by_stratum import unadjusted
from semitrial.estimators.by_stratum.combine import ByStratum
from semitrial.estimators.whole_trial.groups import WholeTrial


@dataclass(frozen=True)
class Method:
    fit: ByStratum | WholeTrial
    description: str
    colour: str  # from the colour-blind-safe sets of Okabe and Ito, and of Paul Tol
    marker: str
    marker_size: int = 4
    statement: str = ""  # for a study report; it follows "Each arm's mean was estimated"
    variances: tuple[str, ...] = ()  # the default first; none if it has its own
    caution: str = ""  # stands beside its name wherever it is shown
    legend: str = ""  # the caution's short form, for figures
    if_not_positive: str = ""  # a remedy of its own for a variance that is not positive
    outcome: str | None = None  # the one kind of outcome that it is for
    complexity: int = 6  # of two that do equally well, the verdict takes the lower
    adjusts: bool = True  # for covariates
    uses_strata: bool = True
    needs_population: bool = False
    is_centred: bool = True  # so that a constant added to an arm only adds itself to its mean
    needs_large_strata: bool = False  # for its variance
    minds_lone_patients: bool = False  # who are the only one of their arm in a stratum
    minds_leverage: bool = False
    if_crowded: str = ""  # what it does where a stratum has few patients for each term
    assumes_one_ratio: bool = False  # of allocation, in all strata
    # Whether (B, S, K) arm sizes can be too few for p independent terms.
    too_few: Callable[[Ints, int], Bools] = unadjusted.too_few

    @property
    def adjusts_by_stratum(self) -> bool:
        return self.adjusts and isinstance(self.fit, ByStratum)
