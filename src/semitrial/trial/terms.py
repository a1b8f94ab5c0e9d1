"""Covariate terms, built from standardised continuous variables and indicators."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Floats

GROUPS = ("linear", "indicators", "squares", "products", "by_category")
DEFAULT_GROUPS = ("linear", "indicators")
_REMEDY = "Use fewer covariates or fewer groups of terms."


@dataclass(frozen=True)
class Variables:
    """Columns of `values`: the continuous variables, their missingness flags, the indicators."""

    continuous: Sequence[str]
    flags: Sequence[str]
    indicators: Sequence[str]
    values: Floats  # (patients, variables)

    @property
    def names(self) -> list[str]:
        return [*self.continuous, *self.flags, *self.indicators]

    def terms(self, groups: Sequence[str]) -> tuple[list[str], Floats]:
        """The groups' term names and (patients, p) values, in the order of `groups`."""
        self.count(groups)
        factors = [term for group in groups for term in self._factors(group)]
        variables = self.names
        if factors == [(index,) for index in range(len(variables))]:
            return variables, self.values
        matrix = np.empty((len(self.values), len(factors)))
        names = []
        for column, term in enumerate(factors):
            matrix[:, column] = self.values[:, term].prod(axis=1)
            parts = [variables[index] for index in term]
            names.append(f"{parts[0]}^2" if len(set(term)) < len(term) else "*".join(parts))
        return names, matrix

    def count(self, groups: Sequence[str]) -> int:
        """How many terms the groups make. Too many are refused before any is built."""
        continuous, indicators = len(self.continuous), len(self.indicators)
        sizes = {
            "linear": continuous + len(self.flags),
            "indicators": indicators,
            "squares": continuous,
            "products": comb(continuous, 2),
            "by_category": continuous * indicators,
        }
        count = sum(sizes[group] for group in groups)
        check_terms(len(self.values), count)
        return count

    def unused(self, groups: Sequence[str]) -> list[str]:
        """The variables that no term of these groups holds."""
        used = {index for group in groups for term in self._factors(group) for index in term}
        return [name for index, name in enumerate(self.names) if index not in used]

    def _factors(self, group: str) -> list[tuple[int, ...]]:
        continuous = range(len(self.continuous))
        linear = range(len(continuous) + len(self.flags))
        indicators = range(len(linear), len(linear) + len(self.indicators))
        if group == "squares":
            return [(index, index) for index in continuous]
        if group == "products":
            return list(combinations(continuous, 2))
        if group == "by_category":
            return list(product(continuous, indicators))
        return [(index,) for index in (linear if group == "linear" else indicators)]


def check_terms(patients: int, terms: int) -> None:
    limits.at_most(terms, limits.TERMS, "covariate terms", _REMEDY)
    limits.at_most(patients * terms, limits.TERM_CELLS, "patients times terms", _REMEDY)
