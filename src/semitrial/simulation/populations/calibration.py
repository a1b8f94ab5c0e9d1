"""The population `calibrated`, for every kind of outcome.

Nested models are fitted to all arms together. Of each block that they add, the population keeps
only the share that is more than noise. The strata and the linear terms are then scaled, so that
they reduce the variance by as much as they do in the real patients.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from semitrial.base.arrays import Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes.model import Calibration, Features, ModelFit
from semitrial.simulation.populations.features import LINEAR, build_features, calibrated_groups
from semitrial.simulation.populations.fitted import Block, FittedPopulation
from semitrial.simulation.populations.projection import (
    Projection,
    residual_variances,
    squared_residuals,
)
from semitrial.trial.patients import Trial
from semitrial.words import Note, message

ARM, STRATA, TERMS = "arm", "strata", "linear terms"
CURVES, INTERACTIONS = "curves", "interactions with the arm"


# The real patients' residual variance about the arm, these strata and these terms, if there is one.
Unexplained = Callable[[Ints, Floats], float | None]


def calibrate(
    trial: Trial, groups: Sequence[str] | None, noise: str, unexplained: Unexplained | None = None
) -> FittedPopulation:
    """`unexplained` is for a trial whose outcomes are not all real."""
    notes: list[Note] = []
    groups = calibrated_groups(trial, notes) if groups is None else groups
    calibration = trial.kind.calibration(trial.outcomes)
    fits, fitted = _nested_fits(trial, calibration, build_features(trial, groups), notes)
    names, changes = [*fits][1:], np.diff([*fitted.values()], axis=0)
    linear = fitted.get(TERMS, fitted.get(STRATA, fitted[ARM]))
    # Each block's change in the predictors is multiplied by its factor.
    factors = np.sqrt([_signal_share(*pair) for pair in pairwise(fits.values())])

    def predictors() -> Floats:
        return calibration.predictors(fitted[ARM], np.tensordot(factors, changes, 1), linear)

    def variance_ratio(block: str, factor: float, models: Sequence[Projection]) -> float:
        factors[names.index(block)] = factor
        population, shares = calibration.signal_and_noise(predictors()), trial.shares
        before, after = (shares @ residual_variances(m, *population, shares)[0] for m in models)
        return float(after / before)

    terms = trial.variables.terms([group for group in LINEAR if group in groups])[1]
    # The deviance's share is near the real saving already, but runs high for a binary outcome. Two
    # rounds are needed, since on a logit or log scale each block changes what the other saves.
    unexplained = unexplained or partial(_mean_square, trial.reduced)
    for block, models, target in 2 * [*_targets(trial, names, terms, unexplained)]:
        n = len(trial.arm)
        # Many strata absorb some of the terms' signal by chance, so a factor may need to exceed 1.
        largest = calibration.largest_factor * math.sqrt(n / (n - models[0].parameters))
        factors[names.index(block)] = _solve(
            partial(variance_ratio, block, models=models), target, largest, calibration.tolerance
        )
    dfs = np.diff([fit.edf for fit in fits.values()]).tolist()
    blocks = [*map(Block, names, dfs, (factors**2).tolist())]
    model = calibration.stored(predictors(), trial.kind.noise_for(noise))
    return FittedPopulation.of(
        trial, model, notes, model_terms=[*groups], blocks=blocks, kind="calibrated"
    )


def _nested_fits(
    trial: Trial, calibration: Calibration, features: Features, notes: list[Note]
) -> tuple[dict[str, ModelFit], dict[str, Floats]]:
    """By the last block of each model: its fit, and its (K, patients) predictors."""
    arms, n = len(trial.arms), len(trial.arm)
    notes += calibration.check(_design(features.among(~features.is_spline), trial.arm, arms, False))
    fits: dict[str, ModelFit] = {}
    predictors = {}
    for block, included in _blocks(arms, calibration, features, notes):
        interacts = block == INTERACTIONS
        # The interactions are fitted at the smoothing that the model before them chose.
        smoothing = [*fits.values()][-1].smoothing if interacts else None
        if fit := calibration.fit(_design(included, trial.arm, arms, interacts), smoothing):
            designs = (_design(included, np.full(n, arm), arms, interacts) for arm in range(arms))
            fits[block] = fit
            predictors[block] = np.array([fit.predict(design.values) for design in designs])
        elif block not in (CURVES, INTERACTIONS):
            raise InputError("The outcome model does not converge. Use fewer covariates or strata.")
    return fits, predictors


def _blocks(
    arms: int, calibration: Calibration, features: Features, notes: list[Note]
) -> Iterator[tuple[str, Features]]:
    """Each model that the trial can support: its last block, and all of its features."""
    is_linear = ~features.is_spline
    yield ARM, features.among(np.zeros_like(is_linear))
    if features.is_stratum.any():
        yield STRATA, features.among(features.is_stratum)
    largest = features.among(is_linear)
    if (is_linear & ~features.is_stratum).any():
        yield TERMS, largest
    if calibration.size(features, 0) not in (None, calibration.size(largest, 0)):
        yield CURVES, (largest := features)
    added = (arms - 1) * (1 + int(is_linear.sum()))
    if is_linear.any() and (size := calibration.size(largest, added)):
        if size * len(features.values) <= calibration.most_cells:
            yield INTERACTIONS, largest
        else:
            notes.append(message("populations.no_interactions"))


def _design(features: Features, arm: Ints, arms: int, interacts: bool) -> Features:
    treated = arm[:, None] == np.arange(1, arms)
    varying = features.values[:, ~features.is_spline & interacts]
    extra = np.hstack([treated, *(varying * column[:, None] for column in treated.T)])
    return features.with_linear(["the arm"] * extra.shape[1], extra)


def _signal_share(smaller: ModelFit, larger: ModelFit) -> float:
    """The share of a block's reduction in deviance that chance alone would not give."""
    gain = smaller.deviance - larger.deviance
    by_chance = larger.dispersion * max(larger.edf - smaller.edf, 0)
    return max(0.0, 1 - by_chance / gain) if gain > 0 else 0.0


def _targets(
    trial: Trial, blocks: Sequence[str], terms: Floats, unexplained: Unexplained
) -> Iterator[tuple[str, list[Projection], float]]:
    """For the strata and the terms: the models without and with them, and their variance ratio."""
    nested = [
        (0 * trial.stratum, terms[:, :0]),
        (trial.stratum, terms[:, :0]),
        (trial.stratum, terms),
    ]
    variances = [unexplained(*model) for model in nested]
    models = [Projection(*model) for model in nested]
    for place, block in enumerate((STRATA, TERMS)):
        before, after = variances[place : place + 2]
        if block in blocks and before and after:
            yield block, models[place : place + 2], after / before


def _mean_square(trial: Trial, stratum: Ints, terms: Floats) -> float | None:
    squares = squared_residuals(trial, stratum, terms)
    return None if squares is None else float(squares.mean())


def _solve(ratio: Callable[[float], float], target: float, largest: float, xtol: float) -> float:
    """The factor from 0 to `largest` whose variance ratio is nearest to the target."""
    if ratio(0) <= target:
        return 0
    if ratio(largest) >= target:
        return largest
    return float(brentq(lambda factor: ratio(factor) - target, 0, largest, xtol=xtol))
