"""`calibrated` for a time to event: nested Cox models, of which only the signal is kept."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from semitrial.base import splines
from semitrial.base.arrays import Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes.survival.times import censored_at
from semitrial.simulation.populations.cox import fit_cox
from semitrial.simulation.populations.curves import Curves
from semitrial.simulation.populations.features import (
    LINEAR,
    Features,
    build_features,
    calibrated_groups,
)
from semitrial.simulation.populations.fitted import Block, FittedFacts
from semitrial.simulation.populations.hazards import HazardsPopulation, levelled, signal_and_noise
from semitrial.simulation.populations.matching import (
    CURVES,
    INTERACTIONS,
    STRATA,
    TERMS,
    Matching,
    signal_share,
)
from semitrial.trial.patients import Trial

_EVENTS_PER_COEFFICIENT = 5  # or the curves and the interactions are not tried
_MOST_CELLS = 25_000_000
_MATCHING_POINTS = 256
# Ties, and effects that fade, shrink Cox's coefficients below what the covariates are worth.
_MOST_FACTOR = 1.5


def calibrate_hazards(trial: Trial, groups: Sequence[str] | None) -> HazardsPopulation:
    notes = list(trial.notes)
    groups = calibrated_groups(trial, notes) if groups is None else groups
    blocks, changes = _nested_fits(trial, build_features(trial, groups))
    c, curves = np.sqrt([block.kept for block in blocks]), Curves.of(trial, _MATCHING_POINTS)

    def predictors() -> list[Floats]:
        return [*levelled(np.tensordot(c, changes, 1))]

    matching = Matching(
        trial.numbered, c, lambda: signal_and_noise(curves, predictors()), _MOST_FACTOR, 1e-3
    )
    terms = trial.variables.terms([group for group in LINEAR if group in groups])[1]
    matching.match([block.name for block in blocks], terms)

    columns, facts = trial.stored()
    columns |= {f"mean{arm}": own for arm, own in enumerate(predictors())}
    columns["residual"], noise_sd = np.zeros(len(trial.arm)), [0.0] * len(trial.arms)
    blocks = [replace(block, kept=float(own**2)) for block, own in zip(blocks, c, strict=True)]
    found = FittedFacts(facts, "times", noise_sd, [*groups], [], notes, blocks, "hazards")
    return HazardsPopulation(columns, found)


def _nested_fits(trial: Trial, features: Features) -> tuple[list[Block], Floats]:
    """Each block beyond the arm, and what it adds to the (K, patients) log hazards."""
    assert trial.kind.endpoint is not None
    # What the covariates foretell after the horizon is of no use to the analysis.
    outcome = censored_at(trial.outcome, trial.kind.endpoint.horizon)
    count, n, fits = len(trial.arms), len(trial.arm), []
    for name, common, varying in _blocks(features, count, int(outcome["event"].sum())):
        fit = fit_cox(outcome, _design(common, varying, trial.arm, count))
        designs = (_design(common, varying, np.full(n, arm), count) for arm in range(count))
        fits.append((name, fit, np.array([each @ fit.coefficients for each in designs])))
    blocks, changes = [], []
    for (_, smaller, before), (name, larger, after) in pairwise(fits):
        df = larger.edf - smaller.edf
        blocks.append(Block(name, df, signal_share(smaller.deviance - larger.deviance, max(df, 0))))
        changes.append(after - before)
    return blocks, np.reshape(changes, (-1, count, n))


def _blocks(features: Features, arms: int, events: int) -> Iterator[tuple[str, Floats, Floats]]:
    """Each model's last block, its columns, and those that interact with the arm."""
    values, linear = features.values, features.values[:, ~features.is_spline]
    none = values[:, :0]
    if (size := linear.shape[1] + arms - 1) >= max(events, arms):
        raise InputError(
            f"The trial's {events} events cannot support an outcome model of {size} coefficients. "
            "Use fewer covariates or strata, or `outcome_model.kind: observed`."
        )

    def is_supported(size: int) -> bool:
        return _EVENTS_PER_COEFFICIENT * size < events and size * len(values) <= _MOST_CELLS

    yield "arm", none, none
    if features.is_stratum.any():
        yield STRATA, values[:, features.is_stratum], none
    if linear.shape[1] > features.is_stratum.sum():
        yield TERMS, linear, none
    last, curved = linear, values[:, features.is_spline].T
    bends = [own for x in curved for own in (x, *splines.curves(x))]
    bends = [own for own in bends if not any(np.array_equal(own, x) for x in linear.T)]
    if bends and is_supported(size + len(bends)):
        yield CURVES, (last := np.column_stack([linear, *bends])), none
    if linear.size and is_supported(last.shape[1] + (arms - 1) * (1 + linear.shape[1])):
        yield INTERACTIONS, last, linear


def _design(common: Floats, varying: Floats, arm: Ints, arms: int) -> Floats:
    treated = arm[:, None] == np.arange(1, arms)
    return np.hstack([common, treated, *(varying * own[:, None] for own in treated.T)])
