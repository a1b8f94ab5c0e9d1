"""The closed form: the grid of sizes that it suggests, and its n beside the simulated one.

In the formulas, each estimator is represented by the linear model of its strata and terms.
A regression of the counts themselves can do better, so its variance is scaled by what it achieves.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import NormalDist, fmean
from typing import NamedTuple

import numpy as np

from semitrial.analysis.dropout import handling_of
from semitrial.base import limits
from semitrial.base.arrays import Floats, Ints
from semitrial.errors import InputError
from semitrial.estimators.methods import roles
from semitrial.estimators.spec import BaselineColumns, Covariates, EstimatorSpec
from semitrial.estimators.whole_trial.combine import WholeTrial
from semitrial.outcomes.closed_form import ClosedForm, t_power
from semitrial.planning.dropout import Residuals, residuals
from semitrial.planning.own_regression import own_regression, relative_squares
from semitrial.planning.safety import Performance, Targets
from semitrial.simulation.populations.projection import (
    Projection,
    Ratio,
    direct_ratio,
    residual_variances,
)
from semitrial.simulation.truth import Conditions
from semitrial.trial.dropout import predictor_table
from semitrial.trial.patients import Trial

AGREEMENT = 0.07  # Two sizes or variances agree if they differ by no more than this share.
_WORTH_NAMING = 0.02
# A test whose standard error is too large reaches its power early, and a small trial late.
_BELOW, _ABOVE, _PATIENTS_PER_PARAMETER = 0.8, 1.2, 2
_SPACING, _MOST_SIZES = 1.35, 8
_RELATIVE_ERROR = 0.016  # of each n; under 2%, with room for a curve flatter than the normal one
# These suffice, at the two sizes around n, to show that an exact test is within its tolerance.
_FEWEST_REPLICATES, _FOR_ERROR_RATE = 5000, 250


class ResidualVariance(NamedTuple):
    squares: Floats | None  # the real patients' squared residuals
    population: float


class VarianceReduction(NamedTuple):
    """The residual variance of an estimator's linear model, over the reference's."""

    direct: Ratio  # in the real patients
    predicted: float  # in the population

    @property
    def disagrees(self) -> bool:
        """Both come from the same patients, so sampling error does not excuse a difference.

        Only chance takes the direct ratio above 1, and no population follows it there.
        """
        return abs(min(self.predicted, 1) / min(self.direct.ratio, 1) - 1) > AGREEMENT


def variance_reduction(
    left: ResidualVariance, reference: ResidualVariance
) -> VarianceReduction | None:
    direct = direct_ratio(left.squares, reference.squares)
    if direct and left.population > 0 and reference.population > 0:
        return VarianceReduction(direct, left.population / reference.population)
    return None


class Gap(NamedTuple):
    ratio: float  # of the simulated n to the formula's
    factors: dict[str, float]  # the parts of that ratio that are worth naming, by cause


class Formula(NamedTuple):
    """The closed form for one estimator, and one treated arm against the control."""

    form: ClosedForm
    variance_ratio: float | None  # in the real patients, against no adjustment
    coefficients: int  # of the strata and terms
    slopes: int  # of the terms alone
    population_variance: float  # n times the estimate's, in a very large trial
    # Drop-out inflates `form` as it does this estimator, and these as it would otherwise.
    unadjusted: ClosedForm | None = None  # with no strata or covariates
    at_target_alone: ClosedForm | None = None  # with no earlier visits

    @property
    def size(self) -> int | None:
        return self.form.size(self.variance_ratio) if self.variance_ratio else None

    def power_if_worthless(self, n: int) -> float:
        """If neither covariates nor strata predict anything, and still cost their coefficients."""
        form = self.unadjusted or self.form
        df = max(n / form.inflation - self.coefficients - len(form.assumed.shares), 2)
        distance = form.standardised(form.variance * (1 + self.slopes / (df - 1)))
        return t_power(n, distance, form.assumed.level, df)

    def saved_by_visits(self, n: int) -> int:
        """How many more than n would give the same variance without the earlier visits."""
        return round(n * ((self.at_target_alone or self.form).inflation / self.form.inflation - 1))

    def gap(
        self, n: int, near: Sequence[tuple[Performance, float]], level: float | None = None
    ) -> Gap | None:
        """Why a simulated n is far from the formula's, measured at the weighted sizes around it.

        `level` is that of the simulated intervals, if the tests are stricter than they are.
        """
        variance = (self.variance_ratio or 0) * self.form.textbook_variance
        if not variance or not (expected := self.size) or abs(n / expected - 1) <= AGREEMENT:
            return None
        z = NormalDist().inv_cdf(self.form.assumed.power)
        needed = self.form.standardised(variance) * expected**0.5  # in SDs
        assumed = self.form.assumed
        toward_effect = math.copysign(1, assumed.effect - assumed.null) / assumed.distance
        small, wide, varying, biases, weights = [], [], [], [], [weight for _, weight in near]
        levels = assumed.level, level or assumed.level
        strict, shown = (NormalDist().inv_cdf((1 + each) / 2) for each in levels)
        for point, _ in near:
            reach = point.interval_width / 2 * strict / shown
            small.append(point.n * point.sd**2 / self.population_variance)
            wide.append(((reach / point.sd + z) / needed) ** 2)
            varying.append(((reach + z * point.limit_sd) / (reach + z * point.sd)) ** 2)
            biases.append(point.bias.value * toward_effect)
        factors = {
            "population": self.population_variance / variance,
            "small_sample": fmean(small, weights),
            "interval_width": fmean(wide, weights),
            "varying_se": fmean(varying, weights),
            "bias": (1 + fmean(biases, weights)) ** -2,
        }
        rest = n / expected / math.prod(factors.values())
        named = {cause: f for cause, f in factors.items() if abs(f - 1) >= _WORTH_NAMING}
        if abs(rest - 1) >= _WORTH_NAMING or not named:
            named["left_over" if abs(rest - 1) <= AGREEMENT else "unknown"] = rest
        return Gap(n / expected, named)


@dataclass(frozen=True)
class LinearModel:
    """An estimator's strata and terms, fitted to the source trial's patients.

    A `retention` is each arm's share of patients at each visit, and is all ones without visits.
    """

    stratum: Ints
    terms: Floats
    left: Residuals
    crude: Residuals  # with no adjustment, and the same handling of missing outcomes
    scale: float = 1.0  # the estimator's variance over this model's, which `left` already has

    @cached_property
    def projection(self) -> Projection:
        return Projection(self.stratum, self.terms)

    @cached_property
    def variance_ratio(self) -> float | None:
        """Against no adjustment, had all patients stayed."""
        direct = direct_ratio(self.left.squares, self.crude.squares)
        return direct.ratio if direct else None

    def residual_variance(
        self, source: Conditions, arm: Ints, retention: Floats
    ) -> ResidualVariance:
        """With the source trial's effects and allocation, so that like is compared with like."""
        shares, squares = np.bincount(arm) / len(arm), self.left.squares
        by_arm, _ = residual_variances(self.projection, *source.signal_and_noise, shares)
        inflation = 1 + float(shares @ self.left.excess(retention))
        inflated = None if squares is None else inflation * squares
        return ResidualVariance(inflated, self.scale * inflation * float(shares @ by_arm))

    def formula(self, form: ClosedForm, planned: Conditions) -> Formula:
        shares, pair = form.assumed.shares, [0, form.assumed.arm]
        inflation, *others = (
            1 + each.excess(planned.model.retention)
            for each in (self.left, self.crude, self.left.at_target_alone)
        )
        by_arm, fitted = residual_variances(self.projection, *planned.signal_and_noise, shares)
        slope = form.assumed.contrast.slope(np.array(planned.means)[pair])
        within = slope**2 @ (inflation * by_arm / shares)[pair]
        variance = self.scale * float(within + np.ptp(slope) ** 2 * fitted)
        coefficients = self.projection.parameters - 1
        slopes = coefficients - int(self.stratum.max())
        facts = self.variance_ratio, coefficients, slopes, variance
        return Formula(form.inflated(inflation), *facts, *map(form.inflated, others))

    def size_range(self, form: ClosedForm, p: int | None, retention: Floats) -> tuple[float, float]:
        """The sizes between which its simulated power should reach the target."""
        form = form.inflated(1 + self.left.excess(retention))
        n = form.size_for(min(self.variance_ratio or 1, 1) * form.variance)
        terms = max(self.terms.shape[1], p or 0) if self.terms.size else 0
        # Only those who stay estimate the coefficients, of which each earlier visit has one.
        parameters = (self.stratum.max() + terms + retention.shape[1] - 1) / retention.min()
        return _BELOW * n, _ABOVE * n + _PATIENTS_PER_PARAMETER * parameters


def linear_models(
    trial: Trial,
    estimators: Iterable[EstimatorSpec],
    common: Covariates,
    predict_from: BaselineColumns | None = None,
) -> list[LinearModel]:
    predictors = predictor_table(trial, predict_from) if predict_from else None

    @cache
    def crude(handling: str) -> Residuals:
        return residuals(trial, 0 * trial.stratum, np.empty((len(trial.arm), 0)), handling)

    @cache
    def fit(
        uses_strata: bool, wanted: Covariates, handling: str, model: WholeTrial | None
    ) -> LinearModel:
        terms = wanted.cut(trial.variables.only(wanted.columns).terms(wanted.groups)[1])[0]
        stratum = trial.stratum * uses_strata
        left = residuals(trial, stratum, terms, handling, predictors)
        relative = relative_squares(model, trial, stratum, terms) if model else None
        if relative is None or left.squares is None:
            return LinearModel(stratum, terms, left, crude(handling))
        left = left._replace(squares=relative * left.squares.mean())
        return LinearModel(stratum, terms, left, crude(handling), float(relative.mean()))

    return [
        fit(*_roles(each, common), handling_of(each, trial.kind), own_regression(each))
        for each in estimators
    ]


def _roles(estimator: EstimatorSpec, common: Covariates) -> tuple[bool, Covariates]:
    uses_strata, adjusts = roles(estimator)
    return uses_strata, common.for_estimator(estimator) if adjusts else Covariates()


def grid_of_sizes(ranges: Iterable[tuple[float, float]], step: int, arms: int) -> list[int]:
    """Multiples of `step` that span all the ranges, evenly spaced on the log scale."""
    low, high = zip(*ranges, strict=True)
    least, most = max(min(low) // step * step, 2 * arms + 2, step), max(high)
    if most > limits.ROWS:
        raise InputError(
            f"that effect needs about {most / _ABOVE:,.0f} patients, too many to simulate. Check "
            "that it is in the outcome's own units."
        )
    count = 1 + math.ceil(math.log(max(most / least, 1)) / math.log(_SPACING))
    sizes = np.geomspace(least, max(most, least + 2 * step), min(max(count, 3), _MOST_SIZES))
    return sorted({step * math.ceil(size / step - 1e-9) for size in sizes})


def replicates_for(targets: Targets) -> int:
    """Enough to read n from the grid, by the delta method: probit(power) is linear in √n."""
    normal, power = NormalDist(), targets.power
    distance = normal.inv_cdf(power) + normal.inv_cdf((1 + targets.level) / 2)
    spread = 2 * math.sqrt(power * (1 - power)) / normal.pdf(normal.inv_cdf(power)) / distance
    needed = max((spread / _RELATIVE_ERROR) ** 2, _FOR_ERROR_RATE / targets.type_1_error)
    return min(max(_FEWEST_REPLICATES, 1000 * math.ceil(needed / 1000 - 1e-9)), 100_000)
