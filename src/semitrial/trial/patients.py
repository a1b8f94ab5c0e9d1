"""A clean two-arm trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.errors import counted
from semitrial.trial.terms import Variables


@dataclass(frozen=True)
class Trial:
    outcome: Floats
    treated: Bools
    stratum: Ints
    strata: Stratification
    variables: Variables
    binary: bool
    arms: Sequence[str]  # the control's label, then the treated arm's
    rows_read: int
    left_out: Mapping[str, int]  # how many rows, by reason
    notes: Sequence[str]
    dropped: Mapping[str, str] = field(default_factory=dict)  # covariates, with the reason

    def stored(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """The trial as columns and JSON data. The columns x0, x1, … are the variables."""
        variables = self.variables
        columns: dict[str, Array] = {
            "outcome": self.outcome,
            "treated": self.treated.astype(np.int8),
            "stratum": self.stratum.astype(np.int16),
        }
        columns |= {f"x{index}": values for index, values in enumerate(variables.values.T)}
        return columns, {
            "strata": self.strata.labels,
            "strata_levels": self.strata.levels.tolist(),
            "variables": [variables.continuous, variables.flags, variables.indicators],
            "binary": self.binary,
            "arms": self.arms,
            "rows_read": self.rows_read,
            "left_out": self.left_out,
            "notes": self.notes,
            "dropped": self.dropped,
        }

    @classmethod
    def from_stored(cls, columns: Mapping[str, Array], facts: Mapping[str, Any]) -> "Trial":
        continuous, flags, indicators = facts["variables"]
        values = np.empty((len(columns["outcome"]), len(continuous + flags + indicators)))
        for index, column in enumerate(values.T):
            column[:] = columns[f"x{index}"]
        return cls(
            outcome=columns["outcome"],
            treated=columns["treated"] == 1,
            stratum=columns["stratum"],
            strata=Stratification(facts["strata"], np.array(facts["strata_levels"])),
            variables=Variables(continuous, flags, indicators, values),
            dropped=facts.get("dropped", {}),
            **{key: facts[key] for key in ("binary", "arms", "rows_read", "left_out", "notes")},
        )


def describe_left_out(left_out: Mapping[str, int]) -> str:
    return ", ".join(f"{counted(n, 'row')} {reason}" for reason, n in left_out.items()) or "none"
