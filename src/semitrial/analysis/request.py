"""What is asked of one trial's analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.analysis import inference
from semitrial.analysis.effects import check_pool
from semitrial.analysis.margin import Margin
from semitrial.analysis.randomization_test import Rerandomization
from semitrial.errors import InputError
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.contrasts import Contrast

DEFAULT_METHODS = ("ustat", "unadjusted", "ols", "ancova")


@dataclass(frozen=True)
class Request:
    estimators: Sequence[EstimatorSpec]  # the primary analysis first
    terms: tuple[str, ...]
    contrast: Contrast
    level: float
    pool_strata: int | None = None
    p: int | None = None  # keeps only the first terms
    margin: Margin | None = None
    test: Rerandomization | None = None
    seed: int = 2025  # for that test, and for a study's own functions
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        inference.check_level(self.level)
        check_pool(self.pool_strata)
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"`seed` is a whole number from 0, not {self.seed!r}.")

    @property
    def choices(self) -> dict[str, Choice]:
        """Of the estimators that are built in."""
        return {e.name: Choice.of(e.method) for e in self.estimators if isinstance(e.method, str)}

    @property
    def adjusts_by_stratum(self) -> bool:
        return any(choice.method.adjusts_by_stratum for choice in self.choices.values())
