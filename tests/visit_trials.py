"""Trials with several visits, for the tests of the MMRM and its sensitivity analyses."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from semitrial.estimators.trials import Trials

REFERENCE = Path(__file__).parent / "data/reference/dropout"
EXPECTED = pd.read_csv(REFERENCE / "expected.csv", keep_default_na=False)


class VisitTrial(NamedTuple):
    y: np.ndarray  # (n, J)
    arm: np.ndarray
    stratum: np.ndarray
    x: np.ndarray

    def take(self, patients):
        return VisitTrial(*(part[patients] for part in self))

    def hide(self, patients, visits):
        y = self.y.copy()
        y[patients, visits] = np.nan
        return self._replace(y=y)


def as_batch(*trials, strata=None):
    y, arm, stratum, x = (np.stack(parts) for parts in zip(*trials, strict=True))
    outcome = np.empty(arm.shape, [("visits", float, y.shape[2:])])
    outcome["visits"] = y
    rows = np.arange(arm.size).reshape(arm.shape)
    strata = strata or stratum.max() + 1
    return Trials(outcome, arm, arm.max() + 1, stratum, strata, np.concatenate(x), rows)


def reference_trial():
    rows = pd.read_csv(REFERENCE / "trial.csv")
    y, patients = rows.pivot(index="id", columns="week", values="y"), rows.groupby("id").first()
    parts = y, patients["arm"], patients["stratum"], patients[["x1", "x2"]]
    return VisitTrial(*(part.to_numpy() for part in parts))


def generated_trial(seed, n=90, visits=3, arms=2, strata=3, p=2, leaving=0.15, gaps=0.05):
    """Arm a adds a/2 at each visit. Controls leave after a high outcome, others after a low one."""
    generator = np.random.default_rng(seed)
    arm, stratum = generator.permutation(n) % arms, generator.permutation(n) % strata
    x, walk = generator.standard_normal((n, p)), generator.standard_normal((n, visits)).cumsum(1)
    y = walk + (arm / 2 + stratum % 2 + x.sum(axis=1) / 2)[:, None]
    chance = 2 * leaving / (1 + np.exp(np.where(arm, 2, -2)[:, None] * (y - 0.5)))
    is_gap = generator.random(y.shape) < gaps
    # Leaving after an outcome that a gap hides would not be missing at random.
    leaves = (generator.random(y.shape) < chance) & ~is_gap
    y[:, 1:][leaves.cumsum(axis=1)[:, :-1] > 0] = np.nan
    y[is_gap] = np.nan
    return VisitTrial(y, arm, stratum, x)
