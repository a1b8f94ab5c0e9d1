"""An estimator as a study sets it up."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OwnFunction:
    file: str
    function: str
    source: str


@dataclass(frozen=True)
class EstimatorSpec:
    name: str
    method: str | OwnFunction  # a built-in one is METHOD[:VARIANCE]
    terms: tuple[str, ...] | None = None  # None for the study's
    covariates: tuple[str, ...] | None = None  # None for all

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.method, str)

    @property
    def has_own_terms(self) -> bool:
        return self.terms is not None or self.covariates is not None
