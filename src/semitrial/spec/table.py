"""A study's `table`: how table.tex is set for a paper."""

import re
from typing import Annotated

from pydantic import field_validator

from semitrial.simulation.measures import BIAS_CONTROLLED, MEASURES
from semitrial.spec.fields import Filled, Name, OneOf, Section, Several

# Failures are no choice: they have a column whenever there are any.
_MEASURES = [*(name for name in MEASURES if name != "failures"), BIAS_CONTROLLED]


class TableOptions(Section):
    caption: Name | None = None
    label: Name | None = None
    measures: Annotated[Several[Annotated[str, OneOf(_MEASURES)]], Filled] | None = None
    across: Name | None = None  # a variable of the grid, `arm` or `estimator`
    errors: Annotated[str, OneOf(("each", "largest"))] = "each"

    @field_validator("label")
    @classmethod
    def _safe_in_latex(cls, label: str) -> str:
        if not re.fullmatch(r"[\w:./-]+", label, re.ASCII):
            raise ValueError(f"{label!r} must be letters, digits or : . / _ -, such as tab:main.")
        return label
