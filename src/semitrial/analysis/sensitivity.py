"""The sensitivity analyses of one trial: other assumptions about the patients who left."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semitrial.analysis import inference
from semitrial.analysis.effects import Effect, Layout, effects_of
from semitrial.analysis.estimation import Estimation
from semitrial.analysis.margin import margin_tests
from semitrial.analysis.request import Request
from semitrial.errors import InputError
from semitrial.estimators.methods import FOR_VISITS, roles
from semitrial.estimators.repeated import STRATEGIES, jackknife
from semitrial.estimators.repeated.failures import NO_REFERENCE, REFIT_FAILED
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes import remedy
from semitrial.outcomes.contrasts import Contrast, Effects
from semitrial.outcomes.kind import OutcomeKind
from semitrial.words import say

TIPPING_POINT = "tipping_point"
ANALYSES = (*STRATEGIES, TIPPING_POINT)


@dataclass(frozen=True)
class Sensitivity:
    """One treated arm against the control. The effect's `method` is the strategy."""

    effect: Effect
    tests: Mapping[str, float]  # of non-inferiority
    shift: float = math.nan  # at the tipping point, at which the effect is then given
    has_failed: bool = False  # where there is no tipping point, `failure` only says so


class _Numbers(NamedTuple):
    estimate: float = math.nan
    se: float = math.nan
    reason: str = ""
    shift: float = math.nan


def suits_mmrm(kind: OutcomeKind) -> bool:
    return kind.name == FOR_VISITS["mmrm"].outcome


def refers_to_control(request: Request) -> bool:
    return bool(set(request.options.sensitivity) - {"missing_at_random", TIPPING_POINT})


def check_sensitivity(kind: OutcomeKind, contrast: Contrast) -> None:
    if not suits_mmrm(kind):
        raise InputError(
            f"`sensitivity` rests on the MMRM, which is for a continuous outcome, and this one is "
            f"{kind.name}. Leave it out."
        )
    if contrast.is_ratio:
        raise InputError(
            f"`sensitivity` is for a difference in means, and not for a {contrast.name}. Set "
            "`contrast` to difference."
        )
    if not kind.visits:
        raise InputError(
            "`sensitivity` needs the patients who lack an outcome, and this analysis leaves them "
            "out. Give the earlier visits, with `id`, `visit` and `at` for a long file or "
            "`earlier` for a wide one; or set `missing_outcomes` to predicted."
        )


def sensitivity_analyses(
    request: Request, trials: Trials, layout: Layout
) -> tuple[list[Sensitivity], list[str]]:
    """Their results, and a warning for each way of failing. `trials` are the primary analysis's."""
    if not (names := request.options.sensitivity):
        return [], []
    trials = _as_used(request.estimators[0], trials)
    analysis = jackknife.sensitivity(trials, trials.across, [k for k in names if k in STRATEGIES])
    results, failed = [], dict[str, list[str]]()
    for name in names:
        arms = _numbers(name, analysis, request) or [_Numbers(reason=analysis.failure)] * (
            len(layout.arms) - 1
        )
        estimate, se = np.array([[[arm.estimate for arm in arms]], [[arm.se for arm in arms]]])
        no_failure = np.full(se.shape, "", dtype=object)
        fit = Estimation(Effects(estimate, se, np.full(se.shape, np.inf), no_failure))
        effects = effects_of(
            EstimatorSpec(name, "mmrm"), fit, layout, request.contrast, request.level
        )
        tests = margin_tests(name, fit, request.margin, request.contrast, layout.arms)
        if name == TIPPING_POINT:  # Each arm is at its own shift, so they are no family of tests.
            effects = [replace(effect, p_holm=math.nan) for effect in effects]
            for columns in tests.values():
                columns |= {key: math.nan for key in columns if key.endswith("_holm")}
        for effect, arm in zip(effects, arms, strict=True):
            failure = None
            if arm.reason:
                failure = _failure([name], arm.reason, analysis, layout)
                failed.setdefault(arm.reason, []).append(name)
            elif math.isnan(arm.estimate):
                failure = say("sensitivity.no_tipping_point", arm=effect.arm, request=request)
            effect = replace(effect, variance="jackknife", failure=failure)
            results.append(
                Sensitivity(effect, tests[name, effect.arm], arm.shift, bool(arm.reason))
            )
    warnings = [_failure([*dict.fromkeys(k)], why, analysis, layout) for why, k in failed.items()]
    return results, warnings


def _as_used(estimator: EstimatorSpec, trials: Trials) -> Trials:
    """Without the strata or the terms that this estimator ignores."""
    uses_strata, adjusts = roles(estimator)
    if not adjusts:
        across = trials.across._replace(terms=())
        trials = replace(trials, covariates=trials.covariates[:, :0], across=across)
    return trials if uses_strata else replace(trials, stratum=0 * trials.stratum, stratum_count=1)


def _numbers(name: str, analysis: jackknife.Sensitivity, request: Request) -> list[_Numbers]:
    """For each treated arm, or none if the whole analysis failed."""
    if name != TIPPING_POINT:
        effects = (effect for effect in analysis.effects if effect.strategy == name)
        return [_Numbers(effect.estimate, effect.se, effect.failure) for effect in effects]
    null, side = (request.margin.bound, request.margin.side) if request.margin else (0.0, 0)
    critical = float(inference.critical_values(request.level))
    points, arms = jackknife.tipping_point(analysis, critical, null, side), []
    for line, (_, shift, estimate, se) in zip(analysis.shifted, points, strict=True):
        if np.isnan(line.covariance).any():
            arms.append(_Numbers(reason=NO_REFERENCE if np.isnan(line.estimate) else REFIT_FAILED))
        elif shift is None or estimate is None or se is None:
            arms.append(_Numbers())
        else:
            arms.append(_Numbers(estimate, se, shift=shift))
    return arms


def _failure(
    names: Sequence[str], reason: str, analysis: jackknife.Sensitivity, layout: Layout
) -> str:
    patient = analysis.failed_patient
    arm = layout.arms[layout.trial.arm[0, patient]] if patient >= 0 else None
    return say("sensitivity.failure", names=names, reason=reason, arm=arm, remedy=remedy(reason))
