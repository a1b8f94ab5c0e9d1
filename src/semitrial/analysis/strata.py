"""What each stratum of one trial gives the estimators to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semitrial.analysis.effects import Layout
from semitrial.estimators.by_stratum.strata import group_strata
from semitrial.estimators.trials import Trials


@dataclass(frozen=True)
class StratumSummary:
    stratum: str
    treated: int  # in all treated arms
    control: int
    rank: int
    largest_leverage: float  # a hat value: h/n, between 0 and 1
    constant_terms: list[str]
    patients: dict[str, int]  # by arm


class Adjusted(NamedTuple):
    """The trial with one set of terms."""

    names: list[str]
    trial: Trials
    layout: Layout  # of the patients who are used
    strata: list[StratumSummary]  # of those too


def summarise_strata(layout: Layout, trial: Trials, terms: Sequence[str]) -> list[StratumSummary]:
    # Taken as one arm, a stratum needs only two patients. In one of one, every term is constant.
    shapes = dict.fromkeys(range(len(layout.strata)), (0, 0.0, list(terms)))
    for codes, _, strata in group_strata(replace(trial, arm=0 * trial.arm, arm_count=1)):
        z = strata.whitened
        assert z.rank is not None
        largest = (z.leverage.max(axis=1) / strata.n).tolist()
        for c, x in enumerate(strata.x):
            constant = [terms[j] for j in np.flatnonzero(~x.any(axis=0)).tolist()]
            shapes[int(codes[c])] = int(z.rank[c]), largest[c], constant
    return [
        StratumSummary(
            label,
            sum(sizes[1:]),
            sizes[0],
            *shapes[code],
            dict(zip(layout.arms, sizes, strict=True)),
        )
        for code, (label, sizes) in enumerate(
            zip(layout.strata, trial.sizes[0].tolist(), strict=True)
        )
    ]
