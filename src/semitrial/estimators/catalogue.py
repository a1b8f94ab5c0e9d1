"""Estimators of the average treatment effect: arrays in, arrays out."""

from collections.abc import Callable
from typing import NamedTuple

from semitrial.estimators import ols, ridge, unadjusted, ustat
from semitrial.estimators.strata import Strata
from semitrial.estimators.trials import StratumFit


class Estimator(NamedTuple):
    fit: Callable[[Strata], StratumFit]
    description: str
    needs_population: bool = False


ESTIMATORS = {
    "unadjusted": Estimator(unadjusted.unadjusted, "stratified difference in means"),
    "ols": Estimator(ols.ols, "least squares in each arm of each stratum"),
    "ols_gram": Estimator(ols.ols_gram, "least squares with the Gram matrix pooled over the arms"),
    "ustat": Estimator(ustat.ustat, "U-statistic of Gu, Liu and Ma (2025), on centred data"),
    "ustat_raw": Estimator(ustat.ustat_raw, "U-statistic as printed, with nothing centred"),
    "ustat_leverage": Estimator(ustat.ustat_leverage, "U-statistic with a leverage variance"),
    "loo_ridge": Estimator(ridge.loo_ridge, "augmented by leave-one-out ridge predictions"),
    "ustat_oracle": Estimator(ustat.ustat_oracle, "U-statistic with known moments", True),
    "ustat_oracle_raw": Estimator(ustat.ustat_oracle_raw, "known moments, raw outcomes", True),
}
