"""One method on a two-arm trial, from arrays."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from semitrial.analysis import cautions, inference
from semitrial.analysis.effects import Layout, Mean, built_in, check_pool, effects_of, means_of
from semitrial.analysis.estimation import estimate_effects
from semitrial.analysis.few_events import few_events
from semitrial.api import arrays
from semitrial.base.stratification import stratify
from semitrial.errors import EstimationError, InputError
from semitrial.estimators.methods import Choice
from semitrial.outcomes import find_contrast, kind_of
from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.model import Outcomes
from semitrial.values.rounding import two_valued


@dataclass(frozen=True)
class Estimate:
    """Treated against control. For a ratio, `se` is that of its logarithm."""

    method: str
    estimate: float
    se: float
    ci: tuple[float, float]
    p_value: float
    level: float
    n: int
    contrast: str = "difference"
    variance: str | None = None
    df: float = math.inf
    means: tuple[Mean, ...] = ()  # the control's, then the treated arm's; none for a win odds


def estimate(
    outcome: ArrayLike,
    treatment: ArrayLike,
    strata: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    method: str = "ustat",
    *,
    level: float = 0.95,
    contrast: str = "difference",
    variance: str | None = None,
    pool_strata: int | None = None,
) -> Estimate:
    """Estimate the treatment effect in one trial of two arms.

    Args:
        outcome: n numbers.
        treatment: n values, 1 or True for treated and 0 or False for control.
        strata: n labels, or n × V for several variables, which are crossed. None is one stratum.
        covariates: n × p numbers, used as given. A pandas `category` column becomes indicators.
        method: on the whole trial, `ancova`, `anhecova`, `logistic`, `ancova_ridge` or `crude`.
            For a binary outcome with few events, `score`, which has no standard error.
            By stratum, `ustat`, `ustat_leverage`, `ustat_shrunk`, `ustat_raw`, `unadjusted`,
            `loo_ridge`, `ols_gram` or `ols`. The last is not ANCOVA, but a regression in each arm
            of each stratum, and its intervals can cover far less often than they claim.
        level: of the confidence interval.
        contrast: `difference`, `ratio`, or for an outcome of 0 and 1 `odds_ratio`. For any other
            outcome, `win_odds` too: the higher one wins, so negate it if lower is better.
        variance: on the whole trial, `hc2` (the default), `hc3`, `model` or `robincar`.
        pool_strata: join the strata that have fewer patients than this.

    It warns of small strata, many coefficients and few events. `analyze` makes further checks.

    Raises:
        InputError: for missing values, unequal lengths, pandas indexes that differ, or the
            treatment or the outcome among the covariates, in any units.
        EstimationError: where the method is undefined on this trial.
    """
    given = {"outcome": outcome, "treatment": treatment, "strata": strata, "covariates": covariates}
    arrays.check_aligned({name: value for name, value in given.items() if value is not None})
    arrays.check_real(level, "level")
    inference.check_level(level)
    check_pool(pool_strata)
    comparison, text = find_contrast(str(contrast), {}), arrays.with_variance(method, variance)
    estimator = built_in(text)
    y = two_valued(arrays.vector(outcome, "outcome"))
    arm = two_valued(arrays.vector(treatment, "treatment"))
    if set(np.unique(arm)) != {0, 1}:
        raise InputError(
            "treatment must hold both 1 (treated) and 0 (control), and nothing else. "
            "semitrial.analyze takes labels, and several arms."
        )
    kind = kind_of(y).with_endpoint(Endpoint(comparison.name))
    kind.check_contrast(comparison)
    Choice.of(text).check_outcome(kind.name)
    if Choice.of(text).method.needs_visits:
        raise InputError(f"{method} needs the outcome at earlier visits. Use semitrial.analyze.")
    Choice.of(text).check_contrast(comparison.name)
    codes, stratification = stratify([], len(y)) if strata is None else arrays.strata(strata)
    x = np.empty((len(y), 0)) if covariates is None else arrays.covariates(covariates, y, arm)
    x = arrays.without_noise(x, codes, arm.astype(np.int8))

    arms = "control", "treated"
    outcomes = Outcomes(kind.restored({"outcome": y}), arm.astype(np.int8), arms)
    layout = Layout.of(y, outcomes.arm, arms, codes, stratification.labels, pool_strata)
    trial = replace(layout.with_terms(x), outcome=outcomes.values[None])
    fit = estimate_effects([(estimator, trial)], comparison, list, kind)[text]
    (effect,) = effects_of(estimator, fit, layout, comparison, level)
    if effect.failure:
        raise EstimationError(effect.failure)
    means = [] if kind.is_pairwise else means_of(method, fit.means, layout, level)
    for warning in (
        *cautions.low_level(level),
        *cautions.small_strata([estimator], layout),
        *cautions.lone_patients([estimator], layout),
        *cautions.many_coefficients([estimator], layout, x.shape[1]),
        *few_events(kind, outcomes, layout, [estimator], comparison, level).warnings,
        *cautions.outside_range(kind, means, [effect], comparison),
    ):
        warnings.warn(str(warning), stacklevel=2)
    return Estimate(
        method=method,
        estimate=effect.estimate,
        se=effect.se,
        ci=(effect.ci_low, effect.ci_high),
        p_value=effect.p_value,
        level=level,
        n=len(y),
        contrast=effect.contrast,
        variance=effect.variance,
        df=effect.df,
        means=tuple(means),
    )
