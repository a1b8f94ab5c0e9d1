"""The paper's recipe, `per_arm`: fit each arm's outcome model, and judge the fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from semitrial.base.arrays import Bools, Floats
from semitrial.errors import InputError
from semitrial.outcomes.gam import fit_arm, fit_best
from semitrial.outcomes.glm import GlmKind
from semitrial.outcomes.model import Features, StoredModel
from semitrial.simulation.populations.features import build_features, default_groups
from semitrial.simulation.populations.fitted import ArmModel, FittedPopulation
from semitrial.trial.patients import Trial
from semitrial.words import Message, Note, message

_FOLDS = 5


def fit_population(trial: Trial, groups: Sequence[str] | None, noise: str) -> FittedPopulation:
    notes: list[Note] = []
    assert isinstance(trial.kind, GlmKind)
    groups = default_groups(trial, notes) if groups is None else groups
    features = build_features(trial, groups)
    y, kind, noise = trial.outcome, trial.kind, trial.kind.noise_for(noise)
    columns, residual, arms, noise_sd = {}, np.zeros(len(y)), [], []
    for arm, label in enumerate(trial.arms):
        rows = trial.arm == arm
        try:
            notes += _check_arm(features, y, rows, kind, label)
            if not (fit := fit_best(features, y, rows, kind)):
                raise InputError(
                    "its outcome model does not converge, or has too many degrees of freedom to "
                    "choose its smoothing. Give `outcome_model.terms` fewer groups, or use fewer "
                    "covariates."
                )
        except InputError as error:
            raise InputError(f"Arm {label!r}: {error}") from None
        columns[f"mean{arm}"] = predictor = kind.bounded(fit.predictor, y)
        mean = kind.mean(predictor)
        raw = (y - mean)[rows]
        residual[rows] = (raw - raw.mean()) * np.sqrt(len(raw) / (len(raw) - fit.edf))
        noise_sd.append(0.0 if noise == "none" else float(residual[rows].std()))
        unexplained = kind.unexplained_variance(predictor, noise_sd[-1])
        arms.append(
            ArmModel(
                patients=int(rows.sum()),
                smoothing=fit.smoothing if features.is_spline.any() else None,
                edf=fit.edf,
                clipped=int((predictor != fit.predictor).sum()),
                r2_in_sample=_share_explained((raw**2).mean(), y[rows].var()),
                r2_cross_validated=_cross_validated(features, y, rows, kind, fit.smoothing),
                r2_population=_share_explained(unexplained, unexplained + mean.var()),
            )
        )
    model = StoredModel(columns | {"residual": residual}, noise, noise_sd)
    notes += _fit_notes(trial, arms)
    return FittedPopulation.of(trial, model, notes, model_terms=[*groups], fits=arms)


def _check_arm(
    features: Features, y: Floats, rows: Bools, kind: GlmKind, arm: str
) -> list[Message]:
    # pyGAM gives a wrong fit, without an error, when coefficients outnumber patients.
    if features.coefficients >= rows.sum():
        raise InputError(
            f"its {rows.sum()} patients cannot support an outcome model of "
            f"{features.coefficients} coefficients. Give `outcome_model.terms` fewer groups, or "
            "use fewer covariates or strata."
        )
    linear = features.values[rows][:, ~features.is_spline]
    return kind.check_model(linear, y[rows], features.names, arm)


def _cross_validated(
    features: Features, y: Floats, rows: Bools, kind: GlmKind, smoothing: float
) -> float | None:
    """R² on held-out patients. Folds are dealt in order of outcome, so they need no seed."""
    ranked = np.flatnonzero(rows)[np.argsort(y[rows], kind="stable")]
    predicted = np.empty(len(y))
    for fold in range(_FOLDS):
        held_out, training = ranked[fold::_FOLDS], rows.copy()
        training[held_out] = False
        enough = training.sum() > features.coefficients
        if not enough or not (fit := fit_arm(features, y, training, kind, smoothing)):
            return None
        predicted[held_out] = kind.mean(kind.bounded(fit.predictor, y))[held_out]
    return _share_explained(((y - predicted)[rows] ** 2).mean(), y[rows].var())


def _share_explained(unexplained: Any, total: Any) -> float | None:
    return float(1 - unexplained / total) if total > 0 else None


def _fit_notes(trial: Trial, fits: Sequence[ArmModel]) -> Iterator[Message]:
    if clipped := sum(fit.clipped for fit in fits):
        yield message("populations.clipped", clipped=clipped, total=len(fits) * len(trial.arm))
    for arm, fit in zip(trial.arms, fits, strict=True):
        simulated, held_out = fit.r2_population, fit.r2_cross_validated
        if held_out is None:
            yield message("populations.not_cross_validated", arm=arm)
        elif simulated is not None and simulated > max(held_out, 0) + 0.1:
            yield message("populations.overfitted", arm=arm, simulated=simulated, real=held_out)
