"""The terms of the outcome model, and how rich a model a trial can support and afford."""

from collections.abc import Sequence

import numpy as np

from semitrial.base import limits
from semitrial.outcomes.glm import GlmKind
from semitrial.outcomes.model import BASIS_FUNCTIONS, Features
from semitrial.trial.patients import Trial
from semitrial.words import Note, message

LINEAR = ("linear", "indicators")
_PRODUCTS = ("squares", "products", "by_category")
_PATIENTS_PER_SPLINE = 10
# A default model stays within these, so that its cost grows no faster than the trial.
_DEFAULT_COEFFICIENTS = 1_000
_DEFAULT_CELLS = 20_000_000
# Less, since all arms are in one fit. pyGAM takes up to 115 bytes for each cell.
_CALIBRATED_CELLS = 12_000_000


def coefficients(trial: Trial, groups: Sequence[str]) -> int:
    """Of one arm's model, without building it."""
    variables = trial.variables
    linear = variables.size([group for group in LINEAR if group in groups])
    splines = variables.size([group for group in _PRODUCTS if group in groups])
    splines += len(variables.continuous) * ("splines" in groups)
    return len(trial.strata.labels) + linear + BASIS_FUNCTIONS * splines


def check_size(trial: Trial, groups: Sequence[str]) -> None:
    """Refuse a model that a study asks for, if its fit would take hours or many gigabytes."""
    size, remedy = coefficients(trial, groups), "Give it fewer groups, or use fewer covariates."
    limits.at_most(size, limits.COEFFICIENTS, "coefficients in the outcome model", remedy)
    cells = size * len(trial.outcome)
    limits.at_most(cells, limits.MODEL_CELLS, "patients times the model's coefficients", remedy)


def _is_affordable(trial: Trial, groups: Sequence[str], cells: int = _DEFAULT_CELLS) -> bool:
    size = coefficients(trial, groups)
    return size <= _DEFAULT_COEFFICIENTS and size * len(trial.outcome) <= cells


def default_groups(trial: Trial, notes: list[Note]) -> list[str]:
    """For `per_arm`: the richest model that gives each spline enough patients, or events."""
    assert isinstance(trial.kind, GlmKind)
    support = trial.kind.support(trial.outcome, trial.arm)
    continuous, products = len(trial.variables.continuous), trial.variables.size(_PRODUCTS)
    richest, is_supported = [*LINEAR, *_PRODUCTS], support >= _PATIENTS_PER_SPLINE * products
    if not products or (is_supported and _is_affordable(trial, richest)):
        return richest
    has_splines = support >= _PATIENTS_PER_SPLINE * continuous
    has_splines &= _is_affordable(trial, [*LINEAR, "splines"])
    values = {"products": products, "has_splines": has_splines, "kind": trial.kind.folder}
    notes.append(
        message("populations.no_products", support=None if is_supported else support, **values)
    )
    return [*LINEAR, "splines"] if has_splines else [*LINEAR]


def calibrated_groups(trial: Trial, notes: list[Note]) -> list[str]:
    """Splines that the trial cannot support do no harm, since calibration shrinks them away."""
    if _is_affordable(trial, [*LINEAR, "splines"], _CALIBRATED_CELLS):
        return [*LINEAR, "splines"]
    if trial.variables.continuous:
        notes.append(message("populations.no_splines"))
    return [*LINEAR]


def build_features(trial: Trial, groups: Sequence[str]) -> Features:
    variables = trial.variables
    terms, linear = variables.terms([group for group in LINEAR if group in groups])
    names = terms + [f"stratum {label}" for label in trial.strata.labels[1:]]
    strata = trial.stratum[:, None] == np.arange(1, len(trial.strata.labels))
    curved_names, curved = variables.terms([group for group in _PRODUCTS if group in groups])
    splined = list(variables.continuous) if "splines" in groups else []
    values = np.hstack([linear, strata, curved, variables.values[:, : len(splined)]], dtype=float)
    place = np.arange(values.shape[1])
    is_spline = place >= len(names)
    return Features(
        names + curved_names + splined, values, is_spline, ~is_spline & (place >= len(terms))
    )
