"""What a study draws its patients from, as far as that is known before any job."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.estimators.spec import Covariates
from semitrial.outcomes.kind import OutcomeKind
from semitrial.simulation.populations import synthetic
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.fitted import draw_patients
from semitrial.trial.patients import Trial


@dataclass(frozen=True)
class TrialSource:
    trial: Trial
    is_observed: bool = False

    @property
    def kind(self) -> OutcomeKind:
        return self.trial.kind

    @property
    def arms(self) -> Sequence[str]:
        return self.trial.arms

    @property
    def strata(self) -> Stratification:
        return self.trial.strata

    @property
    def stratum(self) -> Ints:
        """Of each row that can be drawn."""
        return self.trial.stratum

    @property
    def shares(self) -> Floats:
        return np.bincount(self.stratum) / len(self.stratum)

    def draw(self, generator: np.random.Generator, n: int) -> Ints:
        return draw_patients(generator, len(self.stratum), n, self.is_observed)

    def terms(self, wanted: Covariates) -> tuple[Floats, int]:
        """The rows' terms, and how many columns of noise follow them."""
        return wanted.cut(self.trial.variables.only(wanted.columns).terms(wanted.groups)[1])

    def count(self, wanted: Covariates) -> int:
        return self.trial.variables.only(wanted.columns).count(wanted.groups)


@dataclass(frozen=True)
class SyntheticSource:
    """It has one row for each stratum. Before any job, its covariates are treated as noise."""

    kind: OutcomeKind
    arms: Sequence[str]
    strata: Stratification
    shares: Floats
    names: Callable[[Covariates], Sized]  # of the terms

    @classmethod
    def of_model(cls, model: str) -> "SyntheticSource":
        kind, shares = synthetic.outcome_kind(model), np.array(synthetic.STRATUM_SHARES)
        return cls(kind, synthetic.ARMS, synthetic.STRATA, shares, synthetic.coordinates)

    @classmethod
    def of_pilot(cls, pilot: Population) -> "SyntheticSource":
        return cls(pilot.kind, pilot.arms, pilot.strata, pilot.columns["share"], pilot.names)

    @property
    def stratum(self) -> Ints:
        return np.arange(len(self.shares))

    def draw(self, generator: np.random.Generator, n: int) -> Ints:
        return synthetic.draw_strata(generator, n, self.shares.tolist())

    def terms(self, wanted: Covariates) -> tuple[Floats, int]:
        return np.empty((len(self.stratum), 0)), self.count(wanted)

    def count(self, wanted: Covariates) -> int:
        return len(self.names(wanted))


Source = TrialSource | SyntheticSource
