"""Fit nested models to all arms together, and keep of each block only what is not noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.errors import InputError
from semitrial.simulation.populations.calibrated import CalibratedPopulation
from semitrial.simulation.populations.features import (
    LINEAR,
    Features,
    build_features,
    calibrated_groups,
)
from semitrial.simulation.populations.fitted import Block, FittedFacts
from semitrial.simulation.populations.gam import ArmFit, fit_best
from semitrial.simulation.populations.matching import (
    CURVES,
    INTERACTIONS,
    STRATA,
    TERMS,
    Matching,
    signal_share,
)
from semitrial.trial.patients import Trial
from semitrial.words import Note

_PATIENTS_PER_COEFFICIENT = 3  # or the curves and the interactions are not tried
_MOST_INTERACTION_CELLS = 16_000_000  # which keeps the fit under 2 GB
_BAND_PATIENTS, _MOST_BANDS = 25, 10
_LEAST_NOISE = 0.25  # of an arm's own residual variance, if its fitted means spread by chance


class _Step(NamedTuple):
    block: Block
    change: Floats  # (K, patients): δ, in each arm's predictor


def calibrate(trial: Trial, groups: Sequence[str] | None, noise: str) -> CalibratedPopulation:
    columns, facts = trial.stored()
    notes, kind = list(trial.notes), trial.kind
    groups = calibrated_groups(trial, notes) if groups is None else groups
    base, steps = _nested_fits(trial, build_features(trial, groups), notes)
    linear = base + sum(step.change for step in steps if step.block.name in (STRATA, TERMS))
    model = _Model(trial, base, steps, targets=kind.mean(linear).mean(axis=1))
    # The deviance's share is near the direct saving already, but runs high for a binary outcome.
    terms = trial.variables.terms([group for group in LINEAR if group in groups])[1]
    Matching(trial, model.c, model.signal_and_noise).match([s.block.name for s in steps], terms)

    predictors, variances = model.population()
    columns["residual"], noise_sd = np.zeros(len(trial.arm)), []
    for arm, (predictor, variance) in enumerate(zip(predictors, variances, strict=True)):
        rows, band = trial.arm == arm, _bands(predictor, trial.arm == arm)
        raw = (trial.outcome - kind.mean(predictor))[rows]
        # Centred in each band, or the draws would bring back the share that was taken out.
        raw -= (np.bincount(band[rows], raw) / np.bincount(band[rows]))[band[rows]]
        drawn = (np.bincount(band[rows], raw**2) / np.bincount(band[rows]))[band].mean()
        columns["residual"][rows] = raw * math.sqrt(variance / drawn) if drawn else 0
        columns |= {f"mean{arm}": predictor, f"band{arm}": band}
        noise_sd.append(0.0 if noise == "none" or not drawn else math.sqrt(variance))
    blocks = [replace(step.block, kept=float(c**2)) for step, c in zip(steps, model.c, strict=True)]
    found = FittedFacts(
        facts, kind.noise_for(noise), noise_sd, list(groups), [], notes, blocks, "calibrated"
    )
    return CalibratedPopulation(columns, found)


def _nested_fits(trial: Trial, features: Features, notes: list[Note]) -> tuple[Floats, list[_Step]]:
    """The predictors of the arm alone, and what each further block adds."""
    y, kind, n = trial.outcome, trial.kind, len(trial.outcome)
    linear = _design(features.among(~features.is_spline), trial.arm, len(trial.arms), False)
    if linear.coefficients >= n:
        raise InputError(
            f"The trial's {n} patients cannot support an outcome model of {linear.coefficients} "
            "coefficients. Use fewer covariates or strata, or `outcome_model.kind: observed`."
        )
    if caution := kind.check_model(linear.values, y, linear.names):
        notes.append(caution[0].upper() + caution[1:])

    fits: list[tuple[str, ArmFit, Floats]] = []
    for name, own, interacts in _blocks(trial, features, notes):
        design = _design(own, trial.arm, len(trial.arms), interacts)
        # The interactions are fitted at the smoothing that the curves chose.
        smoothing = [fits[-1][1].smoothing] if interacts else None
        if fit := fit_best(design, y, np.ones(n, dtype=bool), kind, smoothing):
            every = (np.full(n, arm) for arm in range(len(trial.arms)))
            designs = (_design(own, arm, len(trial.arms), interacts) for arm in every)
            fits.append((name, fit, np.array([fit.predict(each.values) for each in designs])))
        elif name in ("arm", STRATA, TERMS):
            raise InputError("The outcome model does not converge. Use fewer covariates or strata.")

    steps = []
    for (_, smaller, before), (name, larger, after) in pairwise(fits):
        deviance, df = kind.deviance(y, larger.predictor), larger.edf - smaller.edf
        gain, scale = (
            kind.deviance(y, smaller.predictor) - deviance,
            kind.scale(deviance, n - larger.edf),
        )
        signal = signal_share(gain, scale * max(df, 0))
        steps.append(_Step(Block(name, df, signal), after - before))
    return fits[0][2], steps


def _blocks(
    trial: Trial, features: Features, notes: list[Note]
) -> Iterator[tuple[str, Features, bool]]:
    """Each model's last block, its features, and whether the linear ones interact with the arm."""
    n, is_linear = len(trial.arm), ~features.is_spline
    yield "arm", features.among(np.zeros_like(is_linear)), False
    if features.is_stratum.any():
        yield STRATA, features.among(features.is_stratum), False
    last = features.among(is_linear)
    if (is_linear & ~features.is_stratum).any():
        yield TERMS, last, False
    if features.is_spline.any() and _PATIENTS_PER_COEFFICIENT * features.coefficients < n:
        yield CURVES, (last := features), False
    size = last.coefficients + (len(trial.arms) - 1) * (1 + int(is_linear.sum()))
    if is_linear.any() and _PATIENTS_PER_COEFFICIENT * size < n:
        if n * size <= _MOST_INTERACTION_CELLS:
            yield INTERACTIONS, last, True
        else:
            notes.append("The outcome model is too large to add interactions with the arm.")


def _design(features: Features, arm: Ints, arms: int, interacts: bool) -> Features:
    treated = arm[:, None] == np.arange(1, arms)
    varying = features.values[:, ~features.is_spline & interacts]
    extra = np.hstack([treated, *(varying * own[:, None] for own in treated.T)])
    return features.with_linear(["the arm"] * extra.shape[1], extra)


class _Model:
    """predictor = the arm's own + Σ c·δ, shifted to give each arm its adjusted mean."""

    def __init__(self, trial: Trial, base: Floats, steps: Sequence[_Step], targets: Floats):
        self._trial, self._base, self._steps, self._targets = trial, base, steps, targets
        self.c = np.sqrt([step.block.kept for step in steps])

    def population(self) -> tuple[Floats, Floats]:
        """The (K, patients) predictors, and each arm's variance about its means."""
        trial, kind = self._trial, self._trial.kind
        predictors = self._base + sum(
            c * s.change for c, s in zip(self.c, self._steps, strict=True)
        )
        variances = []
        for arm, (predictor, target) in enumerate(zip(predictors, self._targets, strict=True)):
            predictor += kind.shift(predictor, kind.mean(predictor).mean(), target)
            y, mean = trial.outcome[trial.arm == arm], kind.mean(predictor[trial.arm == arm])
            left = max(y.var(ddof=1) - mean.var(ddof=1), _LEAST_NOISE * (y - mean).var(ddof=1))
            variances.append(kind.unexplained_variance(predictor, math.sqrt(left)))
        return predictors, np.array(variances)

    def signal_and_noise(self) -> tuple[Floats, Floats]:
        predictors, noise = self.population()
        return self._trial.kind.mean(predictors), noise


def _bands(predictor: Floats, rows: np.ndarray) -> Ints:
    """Each patient's band of fitted means. Every band has enough of the arm's own patients."""
    own = np.sort(predictor[rows])
    least = max(_BAND_PATIENTS, len(own) // _MOST_BANDS)
    tie, edges, start = 1e-9 * np.ptp(own) + 1e-12 * np.abs(own).max(), [], 0
    for place in map(int, np.flatnonzero(np.diff(own) > tie) + 1):
        if place - start >= least and len(own) - place >= least:
            edges.append((own[place - 1] + own[place]) / 2)
            start = place
    return np.searchsorted(edges, predictor).astype(np.int8)
