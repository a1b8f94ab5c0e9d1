"""The terms of the outcome model, and how rich a model a trial can support and afford."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Bools, Floats
from semitrial.errors import counted
from semitrial.trial.patients import Trial
from semitrial.words import Note

BASIS_FUNCTIONS = 6
LINEAR = ("linear", "indicators")
_PRODUCTS = ("squares", "products", "by_category")
_PATIENTS_PER_SPLINE = 10
# A default model stays within these, so that its cost grows no faster than the trial.
_DEFAULT_COEFFICIENTS = 1_000
_DEFAULT_CELLS = 20_000_000
# Less, since all arms are in one fit. pyGAM takes up to 115 bytes for each cell.
_CALIBRATED_CELLS = 12_000_000


@dataclass(frozen=True)
class Features:
    names: list[str]
    values: Floats  # (patients, features)
    is_spline: Bools  # (features,); the others enter linearly
    is_stratum: Bools

    @property
    def coefficients(self) -> int:
        return 1 + int(np.where(self.is_spline, BASIS_FUNCTIONS, 1).sum())

    def among(self, kept: Bools) -> "Features":
        names = list(compress(self.names, kept))
        return Features(names, self.values[:, kept], self.is_spline[kept], self.is_stratum[kept])

    def with_linear(self, names: list[str], values: Floats) -> "Features":
        flags = (np.pad(each, (0, len(names))) for each in (self.is_spline, self.is_stratum))
        return Features(self.names + names, np.hstack([self.values, values]), *flags)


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
    support = trial.kind.support(trial.outcome, trial.arm)
    continuous, products = len(trial.variables.continuous), trial.variables.size(_PRODUCTS)
    richest, is_supported = [*LINEAR, *_PRODUCTS], support >= _PATIENTS_PER_SPLINE * products
    if not products or (is_supported and _is_affordable(trial, richest)):
        return richest
    has_splines = support >= _PATIENTS_PER_SPLINE * continuous
    has_splines &= _is_affordable(trial, [*LINEAR, "splines"])
    terms = counted(products, "square or product term")
    few = f"An arm has only {counted(support, 'patient')}{trial.kind.support_words}, too few for"
    notes.append(
        (
            f"Splines in {terms} would take too long to fit"
            if is_supported
            else f"{few} splines in {terms}"
        )
        + ". The outcome model "
        + ("has a spline in each continuous variable" if has_splines else "is linear")
        + " instead."
    )
    return [*LINEAR, "splines"] if has_splines else [*LINEAR]


def calibrated_groups(trial: Trial, notes: list[Note]) -> list[str]:
    """Curves that the trial cannot support do no harm there: they are found to be noise."""
    if _is_affordable(trial, [*LINEAR, "splines"], _CALIBRATED_CELLS):
        return [*LINEAR, "splines"]
    if trial.variables.continuous:
        notes.append(
            "Splines would take too much memory in a trial of this size, so the outcome model is "
            "linear. To have them, add splines to outcome_model.terms."
        )
    return [*LINEAR]


def build_features(trial: Trial, groups: Sequence[str]) -> Features:
    variables = trial.variables
    terms, linear = variables.terms([group for group in LINEAR if group in groups])
    names = terms + [f"stratum {label}" for label in trial.strata.labels[1:]]
    strata = trial.stratum[:, None] == np.arange(1, len(trial.strata.labels))
    curved_names, curved = variables.terms([group for group in _PRODUCTS if group in groups])
    own = list(variables.continuous) if "splines" in groups else []
    values = np.hstack([linear, strata, curved, variables.values[:, : len(own)]], dtype=float)
    place = np.arange(values.shape[1])
    is_spline = place >= len(names)
    return Features(
        names + curved_names + own, values, is_spline, ~is_spline & (place >= len(terms))
    )
