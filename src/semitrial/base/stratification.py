"""Strata, as combinations of the levels of stratification variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Ints


@dataclass(frozen=True)
class Stratification:
    """S strata, each a combination of the levels of V stratification variables."""

    labels: Sequence[str]  # S
    levels: Ints  # (S, V): each stratum's level of each variable, from 0

    @property
    def margins(self) -> Ints:
        """`levels`, numbered on from one variable to the next so that each margin has a code."""
        counts = self.levels.max(axis=0) + 1
        return np.asarray(self.levels + np.cumsum(counts) - counts)


def stratify(
    variables: Sequence[tuple[Ints, Sequence[str]]], patients: int
) -> tuple[Ints, Stratification]:
    """Cross variables, each given as codes and their labels. With none there is one stratum."""
    variables = variables or [(np.zeros(patients, dtype=int), ["all"])]
    # np.unique does this along an axis, but takes longer than a small trial's analysis.
    table = np.array([codes for codes, _ in variables])
    order = np.lexsort(table[::-1])
    table, is_new = table.take(order, axis=1), np.ones(len(order), dtype=bool)
    is_new[1:] = (table[:, 1:] != table[:, :-1]).any(axis=0)
    levels, codes = table.T[is_new], np.empty_like(order)
    codes[order] = is_new.cumsum() - 1
    labels = [
        " / ".join(names[level] for (_, names), level in zip(variables, row, strict=True))
        for row in levels
    ]
    return codes, Stratification(labels, levels)
