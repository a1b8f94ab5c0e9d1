"""The textbook sample size: the t-test's, with the variance that adjustment leaves."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from semitrial.analysis.contrasts import Contrast
from semitrial.analysis.inference import critical_values
from semitrial.base.arrays import Floats, Ints
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.simulation.populations.projection import Ratio, direct_ratio, squared_residuals
from semitrial.simulation.truth import treated_mean
from semitrial.trial.patients import Trial

CRUDE = EstimatorSpec("crude", "crude")


def t_power(n: float, standardised: float, level: float, df: float) -> float:
    """`standardised` is the distance from the null hypothesis, over one patient's SD."""
    from scipy.special import nctdtr

    below = nctdtr(df, standardised * math.sqrt(n), critical_values(level, df))
    return 1.0 if math.isnan(below) else float(1 - below)  # SciPy gives NaN far in the tail


def t_size(standardised: float, level: float, power: float, arms: int) -> int:
    """The least n with that power, on n − arms degrees of freedom."""
    low, high = arms, arms + 1
    while t_power(high, standardised, level, high - arms) < power and high < 2**50:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        is_short = t_power(middle, standardised, level, middle - arms) < power
        low, high = (middle, high) if is_short else (low, middle)
    return high


@dataclass
class ClosedForm:
    """From the source trial's own patients, and what the protocol assumes."""

    trial: Trial
    contrast: Contrast
    null: float  # the effect that the test rejects
    control: float  # the control arm's mean, or risk
    sd: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "_squares", cache(self._squares))

    def means(self, effect: float) -> tuple[float, float]:
        """Of the control and of a treated arm."""
        return self.control, treated_mean(self.contrast, self.trial.kind, self.control, effect)

    def variance(self, effect: float, shares: Floats, arm: int) -> float:
        """n times the variance of the crude contrast."""
        trial, total = self.trial, 0.0
        for code, mean in zip((0, arm), self.means(effect), strict=True):
            sd = self.sd or float(trial.outcome[trial.arm == code].std(ddof=1))
            slope = float(self.contrast.slope(np.array(mean)))
            total += slope**2 * trial.kind.variance_at(mean, sd) / shares[code]
        return total

    def textbook_variance(self, effect: float, shares: Floats, arm: int) -> float:
        """As the usual formula has it."""
        return self.variance(effect, shares, arm)

    def standardised(self, effect: float, variance: float) -> float:
        distance = abs(self.contrast.on_scale(effect) - self.contrast.on_scale(self.null))
        return distance / math.sqrt(variance) if variance > 0 else math.inf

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
