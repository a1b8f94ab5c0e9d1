"""The share of the variance that an estimator's strata and terms remove in the real patients."""

from functools import cache

from semitrial.base.arrays import Floats, Ints
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.simulation.populations.projection import Ratio, direct_ratio, squared_residuals
from semitrial.trial.patients import Trial

CRUDE = EstimatorSpec("crude", "crude")


class DirectEstimates:
    """Each estimator is represented by the linear model of its strata and terms."""

    def __init__(self, trial: Trial):
        self.trial = trial.reduced
        object.__setattr__(self, "_squares", cache(self._squares))

    def model(self, estimator: EstimatorSpec, common: Covariates) -> tuple[Ints, Floats]:
        """The strata and terms of the linear model that stands for it."""
        return self._model(*_roles(estimator, common))

    def ratio(
        self, estimator: EstimatorSpec, common: Covariates, reference: EstimatorSpec = CRUDE
    ) -> Ratio | None:
        """The direct estimate of its variance over the reference's."""
        return direct_ratio(*(self._squares(*_roles(e, common)) for e in (estimator, reference)))

    def _model(self, uses_strata: bool, wanted: Covariates) -> tuple[Ints, Floats]:
        terms = self.trial.variables.only(wanted.columns).terms(wanted.groups)[1]
        return self.trial.stratum * uses_strata, wanted.cut(terms)[0]

    def _squares(self, uses_strata: bool, wanted: Covariates) -> Floats | None:
        return squared_residuals(self.trial, *self._model(uses_strata, wanted))


def _roles(estimator: EstimatorSpec, common: Covariates) -> tuple[bool, Covariates]:
    """A study's own function is taken to use all that it is given."""
    if not isinstance(estimator.method, str):
        return True, common.for_estimator(estimator)
    method = Choice.of(estimator.method).method
    return method.uses_strata, common.for_estimator(estimator) if method.adjusts else Covariates()
