"""Statements that a study's report and the analysis of one trial share."""

from collections.abc import Sequence

from semitrial.randomization.design import Design
from semitrial.words import say


def randomization(design: Design, arms: Sequence[str], strata: int) -> str:
    return say("randomization.design", design=design, arms=arms, is_stratified=strata > 1)
