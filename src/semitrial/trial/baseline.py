"""The baseline columns in each arm, as the file has them: before imputing and standardising."""

from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.trial.missing import MISSING_LEVEL


@dataclass(frozen=True)
class Measured:
    """A continuous covariate. Each list has an entry for each arm; NaN where it is undefined."""

    name: str
    means: list[float]
    sds: list[float]
    missing: list[int]

    @property
    def has_missing(self) -> bool:
        return any(self.missing)

    @classmethod
    def of(cls, name: str, values: Floats, arm: Ints) -> "Measured":
        arms = [values[(arm == code) & ~np.isnan(values)] for code in range(arm.max() + 1)]
        return cls(
            name,
            means=[float(own.mean()) if len(own) else np.nan for own in arms],
            sds=[float(own.std(ddof=1)) if len(own) > 1 else np.nan for own in arms],
            missing=np.bincount(arm, np.isnan(values)).astype(int).tolist(),
        )


@dataclass(frozen=True)
class Counted:
    """A category or a stratification variable."""

    name: str
    counts: dict[str, list[int]]  # each level's patients in each arm

    @property
    def has_missing(self) -> bool:
        return MISSING_LEVEL in self.counts

    @classmethod
    def of(cls, name: str, levels: list[str], codes: Ints, arm: Ints) -> "Counted":
        counts = np.zeros((len(levels), arm.max() + 1), dtype=int)
        np.add.at(counts, (codes, arm), 1)
        return cls(name, dict(zip(levels, counts.tolist(), strict=True)))
