"""Sensitivity analyses of one trial: conditional mean imputation, with the jackknife's variance.

A filled outcome is linear in a patient's row of [D, Y], with weights that depend only on their
pattern. So the `ancova` of the filled outcomes, like the refits, needs only the Gram matrices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints, apply, dot
from semitrial.estimators.repeated import reml
from semitrial.estimators.repeated.failures import NO_REFERENCE, REFIT_FAILED
from semitrial.estimators.repeated.imputation import STRATEGIES, Strategy, missing_at_random
from semitrial.estimators.repeated.model import Model
from semitrial.estimators.repeated.patterns import Grams, flat
from semitrial.estimators.trials import Across, Trials

_CHUNK_VALUES = 500_000
_ESTIMABLE = 1e-6


class Effect(NamedTuple):
    """A treated arm less the control. If `failure` gives a reason, the numbers are NaN."""

    strategy: str
    arm: int
    estimate: float
    se: float
    failure: str


class Shifted(NamedTuple):
    """An arm's effect under missing at random, when δ is added to that arm's filled values."""

    arm: int
    estimate: float  # at δ = 0
    slope: float  # what each unit of δ adds to it
    covariance: Floats  # (2, 2): the jackknife's, of the estimate and the slope


class Sensitivity(NamedTuple):
    """If `failure` gives a reason, no strategy has a result and both lists are empty."""

    effects: list[Effect]
    shifted: list[Shifted]
    failure: str = ""
    failed_patient: int = -1  # the first patient without whom the refit fails


class TippingPoint(NamedTuple):
    """The numbers are None if no shift makes the interval take in the null value."""

    arm: int
    shift: float | None
    estimate: float | None
    se: float | None


def sensitivity(trials: Trials, across: Across, strategies: Sequence[str]) -> Sensitivity:
    """Each strategy's effects in a batch of one trial, and what `tipping_point` needs."""
    model = Model(trials, across)
    (failure,), (_, n, q), visits = model.failure, model.d.shape, model.y.shape[2]
    if failure:
        return Sensitivity([], [], failure)
    rules = [*(STRATEGIES[name] for name in strategies), missing_at_random]
    whole = _effects(model, model.problem, model.fit, rules)[0]

    size = model.patterns.seen.shape[1] * (q + visits) ** 2 + (visits * max(q, visits)) ** 2
    left_out = np.empty((n, *whole.shape))
    for patients in np.array_split(np.arange(n), min(-(-n * size // _CHUNK_VALUES), n)):
        refits = reml.problem(_without(model, patients), model.problem.ties)
        start = np.repeat(model.fit.sigma, len(patients), axis=0)
        is_paired = np.asarray(flat(refits.grams.pairs).all(axis=1))
        sigma, converged = reml.maximise(refits, start, is_paired, warm=True)
        fit = reml.Likelihood(refits, sigma)
        if not (is_fitted := converged & _is_maximum(fit)).all():
            return Sensitivity([], [], REFIT_FAILED, int(patients[~is_fitted][0]))
        left_out[patients] = _effects(model, refits, fit, rules)

    # The jackknife's variance is (n − 1)/n times the sum of the squared deviations.
    deviations = (left_out - left_out.mean(axis=0)) * np.sqrt((n - 1) / n)
    se = np.sqrt((deviations**2).sum(axis=0))
    reasons = np.where(np.isnan(whole), NO_REFERENCE, np.where(np.isnan(se), REFIT_FAILED, ""))
    estimate, treated = np.where(np.isnan(se), np.nan, whole), range(trials.arm_count - 1)
    effects = [
        Effect(name, a + 1, float(estimate[row, a]), float(se[row, a]), str(reasons[row, a]))
        for row, name in enumerate(strategies)
        for a in treated
    ]
    pairs = deviations[:, -2:].T  # (K − 1, 2, n)
    shifted = [
        Shifted(a + 1, float(whole[-2, a]), float(whole[-1, a]), pairs[a] @ pairs[a].T)
        for a in treated
    ]
    return Sensitivity(effects, shifted)


def _is_maximum(fit: reml.Likelihood) -> Bools:
    """The approximate information is a lower bound, so the exact one is seldom needed."""
    with np.errstate(all="ignore"):
        _, is_maximum = fit.parameter_covariance(exact=False)
        return is_maximum if is_maximum.all() else fit.parameter_covariance(exact=True)[1]


def _without(model: Model, patients: Ints) -> Grams:
    """The trial's Gram matrices, less each of these patients' rows in turn."""
    grams = model.problem.grams.take(np.zeros_like(patients))
    d, y = model.d[0, patients], model.y[0, patients]
    cells = np.arange(len(patients)), model.patterns.index[0, patients]
    for gram, left, right in ((grams.dd, d, d), (grams.yd, y, d), (grams.yy, y, y)):
        gram[cells] -= left[:, :, None] * right[:, None, :]
    return grams


def _effects(
    model: Model, problem: reml.Problem, fit: reml.Likelihood, rules: Sequence[Strategy]
) -> Floats:
    """Each rule's effects, and last their slopes in the arm's own shift: (C, rules + 1, K − 1).

    An effect is NaN if it depends on coefficients that the data leave open.
    """
    grams, arms = problem.grams, model.arm_count
    gram = grams.dd.sum(axis=1)
    null = reml.null_projection(gram / gram[:, :1, :1])
    ancova = reml.inverse(gram + null * gram[:, :1, :1])[0][:, 1:arms]  # the arms' rows of (D'D)⁻

    scale = model.scale[0]
    has_left = np.cumsum(grams.seen[:, :, None, ::-1], axis=3)[..., ::-1] == 0
    is_arm = np.isin(np.arange(gram.shape[1]), range(1, arms))[:, None]
    # Σ_Jo·Σ_oo⁻¹ in the outcome's units. It picks the target itself if that is seen.
    slopes = (fit.sigma[:, None, -1:] @ fit.precision) * (scale[-1] / scale)  # (C, G, 1, J)
    target = np.eye(len(scale))[-1]

    def effects_of_means(rule: Strategy, beta: Floats) -> Floats:
        """The part that comes from m_J − Σ_Jo·Σ_oo⁻¹·m_o."""
        means = rule(beta.mT[:, None], np.where(is_arm, 0, beta.mT[:, None]), has_left)
        by_design = (grams.dd @ (means @ (target - slopes).mT)).sum(axis=1)
        return apply(ancova, by_design[:, :, 0])

    # Each visit's centre is left out, since no effect depends on it.
    outcomes = scale[:, None] * grams.yd + model.offset[:, None] @ grams.dd
    of_outcomes = apply(ancova, (slopes @ outcomes).sum(axis=(1, 2)))
    beta = model.offset + scale[:, None] * fit.beta
    # The sines are an arbitrary direction, which no design is orthogonal to.
    open_beta = (problem.null @ np.sin(1 + np.arange(flat(beta).shape[1]))).reshape(beta.shape)
    rows = []
    for rule in rules:
        effects = of_outcomes + effects_of_means(rule, beta)
        if open_beta.any():
            effects[
                abs(effects_of_means(rule, scale[:, None] / scale[-1] * open_beta)) > _ESTIMABLE
            ] = np.nan
        rows.append(effects)
    # The shift's column marks the arm's patients whose target is missing.
    filled = (grams.dd[:, :, 1:arms] * has_left[..., -1:]).sum(axis=1)
    return np.stack([*rows, dot(ancova, filled)], axis=1)


def tipping_point(
    analysis: Sensitivity, critical: float, null: float = 0.0, side: int = 0
) -> list[TippingPoint]:
    """Each arm's least adverse shift at which estimate ± critical·SE takes in `null`.

    `side` is 1 if the claim is that the effect lies above `null`, −1 if below, and 0 for whichever
    side the estimate is on. The shift is 0 if the interval does not support the claim as it is.
    """
    return [_tipping_point(arm, critical, null, side) for arm in analysis.shifted]


def _tipping_point(line: Shifted, critical: float, null: float, side: int) -> TippingPoint:
    distance, (variance, cross), (_, of_slope) = line.estimate - null, *line.covariance
    direction = side or np.sign(distance)
    shift = 0.0
    if not direction * distance <= critical * np.sqrt(variance):
        # (distance + slope·δ)² = critical²·var(δ) is a·δ² + 2b·δ + c = 0, and c is positive.
        a = line.slope**2 - critical**2 * of_slope
        b = distance * line.slope - critical**2 * cross
        c = distance**2 - critical**2 * variance
        if not (b**2 >= a * c and (divisor := direction * b + np.sqrt(b**2 - a * c)) > 0):
            return TippingPoint(line.arm, None, None, None)
        shift = float(-direction * c / divisor)
    se = float(np.sqrt(variance + 2 * shift * cross + shift**2 * of_slope))
    return TippingPoint(line.arm, shift, line.estimate + shift * line.slope, se)
