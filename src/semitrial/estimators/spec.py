"""An estimator as a study sets it up, and the terms that it adjusts for."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from semitrial.base.arrays import Floats


@dataclass(frozen=True)
class Dependency:
    """A file that a user's function reads or imports."""

    name: str  # its path from the function's folder
    sha256: str
    content: str = field(repr=False)  # compressed with bzip2, in base64


@dataclass(frozen=True)
class OwnFunction:
    """A user's function with all that it needs, so that no job has to read their files."""

    file: str
    function: str
    source: str
    args: dict[str, Any] = field(default_factory=dict, hash=False)
    depends: tuple[Dependency, ...] = ()

    @property
    def is_r(self) -> bool:
        return self.file.endswith((".R", ".r"))


@dataclass(frozen=True)
class EstimatorSpec:
    name: str
    method: str | OwnFunction  # a built-in one is METHOD[:VARIANCE]
    terms: tuple[str, ...] | None = None  # None for the study's
    covariates: tuple[str, ...] | None = None  # None for all
    on_complete_cases: bool = False  # in a trial that keeps the patients who lack an outcome

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.method, str)

    @property
    def has_own_terms(self) -> bool:
        return self.terms is not None or self.covariates is not None


class Covariates(NamedTuple):
    """The terms that an estimator adjusts for: groups of a trial's terms, cut or padded to `p`."""

    groups: tuple[str, ...] = ()
    p: int | None = None
    columns: tuple[str, ...] | None = None  # the covariates that they are built from; None for all

    def for_estimator(self, estimator: EstimatorSpec) -> "Covariates":
        """The study's terms, unless it has its own. `p` does not apply to those."""
        if not estimator.has_own_terms:
            return self
        groups = self.groups if estimator.terms is None else estimator.terms
        return Covariates(groups, None, estimator.covariates)

    def cut(self, terms: Floats) -> tuple[Floats, int]:
        """The first p terms, and how many noise columns make up the rest."""
        first = np.ascontiguousarray(terms[:, : self.p])
        return first, (self.p or first.shape[1]) - first.shape[1]


@dataclass(frozen=True)
class BaselineColumns:
    """Some of a trial's stratification variables and covariates."""

    strata: tuple[int, ...] = ()  # their places among the stratification variables
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True)
class VisitModels:
    """What the user has chosen of the two models of drop-out."""

    predict_from: BaselineColumns | None = None  # None for each estimator's own strata and terms
    across_visits: BaselineColumns = BaselineColumns()
