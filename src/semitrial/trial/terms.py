"""Covariate terms, built from standardised continuous variables and indicators."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb
from typing import NamedTuple

import numpy as np

from semitrial.base import limits, splines
from semitrial.base.arrays import Floats
from semitrial.base.labels import label_key, tidy

GROUPS = ("linear", "indicators", "squares", "products", "by_category", "splines")
DEFAULT_GROUPS = ("linear", "indicators")
_REMEDY = "Use fewer covariates or fewer groups of terms."


class _Term(NamedTuple):
    factors: tuple[int, ...]  # the variables that it multiplies
    curve: int = 0  # from 1: that curve of the one variable's spline


@dataclass(frozen=True)
class Variables:
    """Columns of `values`: the continuous variables, their missingness flags, the indicators."""

    continuous: Sequence[str]
    flags: Sequence[str]
    indicators: Sequence[str]
    values: Floats  # (patients, variables)
    sources: Sequence[str]  # the column of the file that each came from

    @property
    def names(self) -> list[str]:
        return [*self.continuous, *self.flags, *self.indicators]

    def only(self, covariates: Iterable[str] | None) -> "Variables":
        """The variables from these columns of the file; all of them for None."""
        if covariates is None:
            return self
        columns = set()
        for name in covariates:
            alike = {source for source in self.sources if label_key(source) == label_key(name)}
            columns |= alike & {tidy(name)} or alike
        kept = [index for index, source in enumerate(self.sources) if source in columns]
        ends = np.cumsum([0, len(self.continuous), len(self.flags), len(self.indicators)])
        continuous, flags, indicators = (
            [self.names[index] for index in kept if ends[part] <= index < ends[part + 1]]
            for part in range(3)
        )
        sources = [self.sources[index] for index in kept]
        return Variables(continuous, flags, indicators, self.values[:, kept], sources)

    def terms(self, groups: Sequence[str]) -> tuple[list[str], Floats]:
        """The groups' term names and (patients, p) values, in the order of `groups`."""
        self.count(groups)
        terms, variables = self._terms(groups), self.names
        if terms == [_Term((index,)) for index in range(len(variables))]:
            return variables, self.values
        matrix = np.empty((len(self.values), len(terms)))
        names = []
        for column, (factors, curve) in enumerate(terms):
            values = self.values[:, factors].prod(axis=1)
            matrix[:, column] = splines.curves(values)[curve - 1] if curve else values
            parts = [variables[index] for index in factors]
            name = f"{parts[0]}^2" if len(set(factors)) < len(factors) else "*".join(parts)
            names.append(f"{name} spline {curve}" if curve else name)
        return names, matrix

    def count(self, groups: Sequence[str]) -> int:
        """How many terms the groups make. Too many are refused before any is built."""
        check_terms(len(self.values), count := self.size(groups))
        return count

    def size(self, groups: Sequence[str]) -> int:
        continuous, indicators = len(self.continuous), len(self.indicators)
        pairs = {"products": comb(continuous, 2), "by_category": continuous * indicators}
        others = self._terms([group for group in groups if group not in pairs])
        return len(others) + sum(pairs.get(group, 0) for group in groups)

    def unused(self, groups: Sequence[str]) -> list[str]:
        """The variables that no term of these groups holds."""
        used = {index for term in self._terms(groups) for index in term.factors}
        return [name for index, name in enumerate(self.names) if index not in used]

    def _terms(self, groups: Sequence[str]) -> list[_Term]:
        # `linear` and `splines` both hold each continuous variable itself.
        return list(dict.fromkeys(term for group in groups for term in self._group(group)))

    def _group(self, group: str) -> list[_Term]:
        continuous = range(len(self.continuous))
        linear = range(len(continuous) + len(self.flags))
        indicators = range(len(linear), len(linear) + len(self.indicators))
        if group == "squares":
            return [_Term((index, index)) for index in continuous]
        if group == "products":
            return [*map(_Term, combinations(continuous, 2))]
        if group == "by_category":
            return [*map(_Term, product(continuous, indicators))]
        if group == "splines":
            sizes = (max(len(splines.knots(self.values[:, index])) - 1, 1) for index in continuous)
            return [_Term((i,), curve) for i, size in enumerate(sizes) for curve in range(size)]
        return [_Term((index,)) for index in (linear if group == "linear" else indicators)]


def check_terms(patients: int, terms: int) -> None:
    limits.at_most(terms, limits.TERMS, "covariate terms", _REMEDY)
    limits.at_most(patients * terms, limits.TERM_CELLS, "patients times terms", _REMEDY)
