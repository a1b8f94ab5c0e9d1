"""The analysis of one trial: effects and arm means, with their intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from semitrial.analysis import inference
from semitrial.analysis.estimation import Estimation
from semitrial.analysis.multiplicity import holm
from semitrial.base.arrays import Floats, Ints
from semitrial.errors import InputError, joined
from semitrial.estimators.failures import NOT_POSITIVE
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import ArmMeans, Trials, pooled_codes
from semitrial.outcomes import remedy
from semitrial.outcomes.contrasts import Contrast


@dataclass(frozen=True)
class Effect:
    """One treated arm against the control. Either it has numbers, or a failure and NaN."""

    method: str
    estimate: float
    se: float  # of the logarithm, for a ratio. The method `score` has none
    ci_low: float
    ci_high: float
    p_value: float
    failure: str | None
    arm: str
    contrast: str
    variance: str | None
    df: float
    p_holm: float


@dataclass(frozen=True)
class Mean:
    """One arm's mean. Without a positive variance, it has no standard error and no interval."""

    method: str
    arm: str
    mean: float
    se: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class Layout:
    """One trial's patients, with their strata as the analysis has them."""

    trial: Trials  # without terms
    arms: Sequence[str]
    strata: Sequence[str]

    @classmethod
    def of(
        cls,
        outcome: Floats,
        arm: Ints,
        arms: Sequence[str],
        stratum: Ints,
        strata: Sequence[str],
        pool: int | None,
    ) -> "Layout":
        if pool is not None:
            codes = pooled_codes(np.bincount(stratum)[None], pool)[0]
            kept, codes = np.unique(codes, return_inverse=True)
            members = [np.flatnonzero(codes == code).tolist() for code in range(len(kept))]
            stratum, strata = codes[stratum], ["+".join(strata[k] for k in own) for own in members]
        rows, no_terms = np.arange(len(outcome))[None], np.empty((len(outcome), 0))
        trial = Trials(
            outcome[None], arm[None], len(arms), stratum[None], len(strata), no_terms, rows
        )
        return cls(trial, arms, strata)

    @property
    def smallest_arm(self) -> int:
        return int(self.trial.sizes[0].sum(axis=0).min())

    def with_terms(self, terms: Floats) -> Trials:
        return replace(self.trial, covariates=np.ascontiguousarray(terms, dtype=float))

    def describe_stratum(self, code: int) -> str:
        control, *treated = sizes = self.trial.sizes[0, code].tolist()
        counts = f"{treated[0]} treated, {control} control"
        if treated[1:]:
            counts = ", ".join(f"{n} in {arm!r}" for n, arm in zip(sizes, self.arms, strict=True))
        return f"stratum {self.strata[code]!r} ({counts})"


def built_in(text: str) -> EstimatorSpec:
    """From METHOD[:VARIANCE], as typed."""
    if (choice := Choice.of(text)).method.needs_population:
        raise InputError(f"{choice.name} needs a known population, so it is for studies only.")
    return EstimatorSpec(text, text)


def check_pool(pool: int | None) -> None:
    if pool is not None and (not isinstance(pool, int | np.integer) or pool < 2):
        raise InputError(f"`pool_strata` is a number of patients, from 2, not {pool!r}.")


def effects_of(
    estimator: EstimatorSpec, fit: Estimation, layout: Layout, contrast: Contrast, level: float
) -> list[Effect]:
    estimate, se, df = fit.effects.estimate[0], fit.effects.se[0], fit.effects.df[0]
    (low,), (high,) = fit.interval(level)
    p_values = 2 * np.array([*map(inference.upper_tail, np.abs(fit.statistic()[0]), df)])
    adjusted = holm(p_values)
    return [
        Effect(
            method=estimator.name,
            estimate=contrast.shown(float(estimate[a])),
            se=float(se[a]),
            ci_low=contrast.shown(float(low[a])),
            ci_high=contrast.shown(float(high[a])),
            p_value=float(p_values[a]),
            failure=failure_message([estimator], fit, layout, a),
            arm=arm,
            contrast=contrast.name,
            variance=Choice.of(estimator.method).variance
            if isinstance(estimator.method, str)
            else None,
            df=float(df[a]),
            p_holm=float(adjusted[a]),
        )
        for a, arm in enumerate(layout.arms[1:])
    ]


def means_of(name: str, fit: ArmMeans | None, layout: Layout, level: float) -> list[Mean]:
    if fit is None or fit.failure[0]:
        return []
    floor = layout.trial.rounding[0] ** 2 / layout.trial.outcome.size
    errors = [math.sqrt(v) if v > floor else math.nan for v in fit.covariance[0].diagonal()]
    means = np.where(np.abs(fit.means[0]) > layout.trial.rounding[0], fit.means[0], 0).tolist()
    reaches = (inference.critical_values(level, fit.df_of_means[0]) * errors).tolist()
    return [
        Mean(name, arm, mean, se, mean - reach, mean + reach)
        for arm, mean, se, reach in zip(layout.arms, means, errors, reaches, strict=True)
    ]


def failure_message(
    estimators: Sequence[EstimatorSpec], fit: Estimation, layout: Layout, treated: int
) -> str | None:
    """For estimators that fail alike: the reason, where it lies, and the remedy."""
    if not (reason := fit.effects.failure[0, treated]):
        return None
    advice, method = remedy(reason), estimators[0].method
    if reason == NOT_POSITIVE and isinstance(method, str):
        advice = Choice.of(method).say("if_not_positive") or advice
    is_one_arm = len(set(fit.effects.failure[0])) > 1
    arm = f" for arm {layout.arms[treated + 1]!r}" * is_one_arm
    code = -1 if fit.means is None else int(fit.means.failed_stratum[0])
    place = f" See {layout.describe_stratum(code)}." if code >= 0 else ""
    names = joined(each.name for each in estimators) + (" have" if estimators[1:] else " has")
    return f"{names} no result{arm}: {reason}.{place} {advice}".strip()
