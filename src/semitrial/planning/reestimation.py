"""The rule of a blinded re-estimation of the sample size, for simulated and real trials alike.

docs/reestimation.md states the formulas, and words/reestimation.toml puts them into the protocol.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semitrial.analysis.dropout import COMPLETE_CASES, PREDICTED
from semitrial.analysis.inference import critical_values
from semitrial.analysis.multiplicity import NONE
from semitrial.base.arrays import Bools, Floats, Ints, count_by_row, dot, reciprocal
from semitrial.estimators.repeated.model import outcomes_by_visit
from semitrial.estimators.repeated.predicted import predicted_outcomes, staying
from semitrial.estimators.trials import ROUNDING, Trials, pooled
from semitrial.estimators.whole_trial.grouping import grouping
from semitrial.estimators.whole_trial.regression import Regression
from semitrial.outcomes import CONTRASTS, KINDS
from semitrial.outcomes.closed_form import Assumptions

CAP = 1.5  # times the n without strata or covariates
# Of the planned n. Sizes are rounded up to about this, so that a simulation has a few dozen.
_ROUNDED_TO = 0.025
_BISECTIONS = 60


@dataclass(frozen=True)
class Rule:
    """All that is fixed before the trial starts.

    Sizes count randomized patients where drop-out is simulated, and otherwise analysed ones.
    """

    kind: str  # of the outcome
    contrast: str
    effect: float
    null: float
    scales: bool  # whether the effect multiplies a measurement, and so its SD
    shares: Sequence[float]  # of the arms, the control first
    level: float  # of the final tests
    critical: float  # of one normal test that needs as many patients as they do
    power: float
    planned: int
    interim: int  # the patients whose outcomes the rule is applied to
    cap: int
    multiple: int  # that the new size is rounded up to
    multiplicity: str = NONE
    # The rest describe the primary analysis.
    uses_strata: bool = True
    pool_strata: int | None = None
    handling: str | None = None  # of missing outcomes; None if those patients are not in the trial

    @classmethod
    def of(
        cls, kind: str, assumed: Assumptions, fraction: float, planned: int, crude: int, step: int
    ) -> "Rule":
        """`crude` is the n without strata or covariates, and the arms share `step` exactly."""

        def whole(size: float) -> int:
            return step * math.ceil(size / step - 1e-9)

        contrast = assumed.contrast
        return cls(
            *(kind, contrast.name, assumed.effect, assumed.null, contrast.scales),
            shares=assumed.shares.tolist(),
            level=assumed.level,
            critical=float(critical_values(assumed.level)),
            power=assumed.power,
            planned=planned,
            interim=whole(fraction * planned),
            cap=max(whole(CAP * crude), planned),
            multiple=whole(_ROUNDED_TO * planned),
        )

    @property
    def side(self) -> int:
        """The sign of the claim against a margin, or 0 for a two-sided test."""
        has_margin = self.null != CONTRASTS[self.contrast].null
        return int(np.sign(self.effect - self.null)) if has_margin else 0

    @property
    def distance(self) -> float:
        """Between the effect and the null hypothesis, on the scale of the estimates."""
        on_scale = CONTRASTS[self.contrast].on_scale
        return abs(on_scale(self.effect) - on_scale(self.null))

    @property
    def power_quantile(self) -> float:
        return float(critical_values(2 * self.power - 1))


class BlindedFit(NamedTuple):
    """Of B trials, each with its arms pooled."""

    mean: Floats
    variance: Floats  # about the strata and terms, had all patients stayed; NaN if it is unknown
    coefficients: Ints  # of the strata and terms, without the intercept
    inflation: Floats  # by drop-out


class Reestimate(NamedTuple):
    fit: BlindedFit
    within: Floats  # the variance, less what the assumed effect adds
    needed: Floats  # before rounding and the limits; NaN where it cannot be computed
    n: Ints


def reestimate(rule: Rule, trials: Trials, enrolled: int) -> Reestimate:
    """The final size of each trial. `trials` have the primary analysis's terms; no arm is read."""
    fit, contrast, kind = _blinded_fit(rule, trials), CONTRASTS[rule.contrast], KINDS[rule.kind]
    control = rule.shares[0]
    means = _arm_means(rule, fit.mean)
    is_defined = contrast.is_defined(means).all(axis=0)
    # A pooled risk can leave no room for the assumed difference. An arm's risk then stops at 0.
    means = np.clip(np.where(is_defined, means, np.nan), *kind.mean_range)
    within = np.maximum(fit.variance - control * (1 - control) * (means[1] - means[0]) ** 2, 0)
    # The arms share that variance as the kind of outcome would have it at their means.
    relative = means**2 if rule.scales else kind.relative_variances(means)
    by_arm = within * relative * reciprocal(np.array([control, 1 - control]) @ relative)
    # The smallest treated arm has the least power.
    variance = (1 / np.array([control, min(rule.shares[1:])])) @ (
        contrast.slope(means) ** 2 * by_arm
    )
    z = rule.critical
    # Guenther's z²/2 makes the normal formula that of the t-test.
    complete = variance * ((z + rule.power_quantile) / rule.distance) ** 2 + z**2 / 2
    needed = fit.inflation * (complete + fit.coefficients)
    rounded = rule.multiple * np.ceil(needed / rule.multiple)
    n = np.maximum(np.fmin(rounded, rule.cap), enrolled)  # `fmin` gives the cap for a NaN.
    return Reestimate(fit, within, needed, n.astype(int))


def _arm_means(rule: Rule, overall: Floats) -> Floats:
    """(2, B): the control's and the treated arms' means that have this average and the effect."""
    contrast, treated_share = CONTRASTS[rule.contrast], 1 - rule.shares[0]
    if not contrast.is_ratio:
        control = overall - treated_share * rule.effect
        return np.array([control, control + rule.effect])
    overall = np.where(contrast.is_defined(overall), overall, np.nan)
    low = overall / max(rule.effect, 1)
    high = np.minimum(overall / min(rule.effect, 1), (1 - 1e-12) * contrast.domain[1])
    for _ in range(_BISECTIONS):
        control = (low + high) / 2
        treated = contrast.inverse(contrast.link(control) + contrast.on_scale(rule.effect))
        is_short = control + treated_share * (treated - control) < overall
        low, high = np.where(is_short, control, low), np.where(is_short, high, control)
    return np.array([control, treated])


def _blinded_fit(rule: Rule, trials: Trials) -> BlindedFit:
    stratum = pooled(trials.stratum, trials.stratum_count, rule.pool_strata) * rule.uses_strata
    count = trials.stratum_count if rule.uses_strata else 1
    one_arm = np.zeros(stratum.shape, np.int8)
    trials = replace(trials, arm=one_arm, arm_count=1, stratum=stratum, stratum_count=count)
    if rule.handling:
        y = outcomes_by_visit(trials)
    else:
        y = KINDS[rule.kind].reduce(trials.outcome, one_arm, 1).values[:, :, None]
    is_seen = ~np.isnan(y)
    completers = _among(trials, y[:, :, -1], is_seen[:, :, -1])
    if rule.handling in (None, COMPLETE_CASES):
        return completers

    # Each visit reveals a part of the variance, which is lost with those who have left by then.
    values, failure, revealed = predicted_outcomes(trials)
    variance = np.where(failure == "", revealed[:, 0].sum(axis=1), np.nan)
    variance[np.isnan(completers.variance)] = np.nan
    if rule.handling == PREDICTED and trials.predictors:
        table, rows = trials.predictors
        chosen = replace(trials, stratum=one_arm, stratum_count=1, covariates=table, rows=rows)
        _, failure, revealed = predicted_outcomes(chosen)
        variance[failure != ""] = np.nan
    lost = dot(revealed[:, 0], reciprocal(staying(is_seen).mean(axis=1)) - 1)
    inflation = 1 + lost * reciprocal(variance)
    return BlindedFit(values.mean(axis=1), variance, completers.coefficients, inflation)


def _among(trials: Trials, y: Floats, is_seen: Bools) -> BlindedFit:
    """Least squares in the patients who have the outcome."""
    strata = grouping(trials.stratum, count_by_row(trials.stratum, trials.stratum_count))
    y, weights = strata.arranged(np.where(is_seen, y, 0)), strata.arranged(1.0 * is_seen)
    terms = trials.covariates[strata.arranged(trials.rows)].mT
    regression, seen = Regression(strata, terms, None if is_seen.all() else weights), is_seen.sum(1)
    residuals, df = weights * (y - regression.fit(y)[0]), seen - regression.parameters
    squares = dot(residuals, residuals)
    is_known = (df > 0) & (squares > ROUNDING**2 * dot(y, y))
    variance = np.where(is_known, squares * reciprocal(df), np.nan)
    per_patient = reciprocal(seen)
    return BlindedFit(
        y.sum(axis=1) * per_patient, variance, regression.parameters - 1, y.shape[1] * per_patient
    )
