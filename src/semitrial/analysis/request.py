"""What is asked of one trial's analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from semitrial.analysis.margin import Margin
from semitrial.analysis.multiplicity import HOLM, NONE
from semitrial.analysis.randomization_test import Rerandomization
from semitrial.base.arrays import Floats
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.contrasts import Contrast
from semitrial.randomization.design import Design

if TYPE_CHECKING:
    from semitrial.spec.options import AnalyzeOptions


@dataclass(frozen=True)
class Request:
    """The user's options, and what was worked out from them."""

    options: "AnalyzeOptions"
    estimators: Sequence[EstimatorSpec]  # the primary analysis first
    contrast: Contrast
    margin: Margin | None
    test: Rerandomization | None
    seed: int  # for that test, and for a study's own functions
    p: int | None = None  # keeps only the first terms
    notes: Sequence[str] = ()
    design: Design | None = None  # the trial's own, if the user has stated it

    def allocation(self, strata: Sequence[str]) -> Floats | None:
        """Each arm's share in each analysed stratum, if the design says what that is."""
        if self.design is None or (self.pool_strata and len(self.design.distinct_shares) > 1):
            return None
        if len(shares := self.design.distinct_shares) == 1:
            return shares.repeat(len(strata), axis=0)
        return self.design.shares(strata)

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(self.options.terms)

    @property
    def level(self) -> float:
        return self.options.level

    @property
    def pool_strata(self) -> int | None:
        return self.options.pool_strata

    @property
    def multiplicity(self) -> str:
        """The adjustment that the conclusions rest on."""
        return (self.options.multiplicity or HOLM) if self.options.arm_count > 2 else NONE

    @property
    def choices(self) -> dict[str, Choice]:
        """Of the estimators that are built in."""
        return {e.name: Choice.of(e.method) for e in self.estimators if isinstance(e.method, str)}

    @property
    def adjusts_by_stratum(self) -> bool:
        return any(choice.method.adjusts_by_stratum for choice in self.choices.values())
