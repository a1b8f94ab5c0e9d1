"""The terms of the outcome model, and how rich a model a trial can support."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Bools, Floats
from semitrial.errors import counted
from semitrial.trial.patients import Trial

BASIS_FUNCTIONS = 6
_LINEAR = ("linear", "indicators")
_PRODUCTS = ("squares", "products", "by_category")
_PATIENTS_PER_SPLINE = 10


@dataclass(frozen=True)
class Features:
    names: list[str]
    values: Floats  # (patients, features)
    is_spline: Bools  # (features,); the others enter linearly

    @property
    def coefficients(self) -> int:
        return 1 + int(np.where(self.is_spline, BASIS_FUNCTIONS, 1).sum())


def default_groups(trial: Trial, notes: list[str]) -> list[str]:
    """The richest model that gives each spline enough patients, or events, in every arm."""
    support = trial.kind.support(trial.outcome, trial.arm)
    continuous, indicators = len(trial.variables.continuous), len(trial.variables.indicators)
    products = continuous * (continuous + 1) // 2 + continuous * indicators
    if support >= _PATIENTS_PER_SPLINE * products:
        return [*_LINEAR, *_PRODUCTS]
    has_splines = support >= _PATIENTS_PER_SPLINE * continuous
    notes.append(
        f"An arm has only {counted(support, 'patient')}"
        + trial.kind.support_words
        + f", too few for splines in {counted(products, 'square or product term')}. The outcome "
        + ("model has a spline in each continuous variable" if has_splines else "model is linear")
        + " instead."
    )
    return [*_LINEAR, "splines"] if has_splines else [*_LINEAR]


def build_features(trial: Trial, groups: Sequence[str]) -> Features:
    variables = trial.variables
    names, linear = variables.terms([group for group in _LINEAR if group in groups])
    names = names + [f"stratum {label}" for label in trial.strata.labels[1:]]
    strata = trial.stratum[:, None] == np.arange(1, len(trial.strata.labels))
    curved_names, curved = variables.terms([group for group in _PRODUCTS if group in groups])
    own = list(variables.continuous) if "splines" in groups else []
    values = np.hstack([linear, strata, curved, variables.values[:, : len(own)]], dtype=float)
    return Features(names + curved_names + own, values, np.arange(values.shape[1]) >= len(names))
