"""The paper's recipe, `per_arm`: fit each arm's outcome model, and judge the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from semitrial.base.arrays import Bools
from semitrial.errors import InputError
from semitrial.simulation.populations.features import Features, build_features, default_groups
from semitrial.simulation.populations.fitted import ArmModel, FittedFacts, FittedPopulation
from semitrial.simulation.populations.gam import fit_arm, fit_best
from semitrial.trial.patients import Trial

_FOLDS = 5


def fit_population(trial: Trial, groups: Sequence[str] | None, noise: str) -> FittedPopulation:
    columns, facts = trial.stored()
    notes = list(trial.notes)
    groups = default_groups(trial, notes) if groups is None else groups
    features = build_features(trial, groups)
    y, kind, noise = trial.outcome, trial.kind, trial.kind.noise_for(noise)
    residual, arms, noise_sd = np.zeros(len(y)), [], []
    for arm, label in enumerate(trial.arms):
        rows = trial.arm == arm
        try:
            if caution := _check_arm(features, trial, rows):
                notes.append(f"In arm {label!r}, {caution}")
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
                r2_cross_validated=_cross_validated(features, trial, rows, fit.smoothing),
                r2_population=_share_explained(unexplained, unexplained + mean.var()),
            )
        )
    fitted = FittedFacts(
        facts, noise, noise_sd, list(groups), arms, notes + _fit_notes(trial, arms)
    )
    return FittedPopulation(columns | {"residual": residual}, fitted)


def _check_arm(features: Features, trial: Trial, rows: Bools) -> str:
    # pyGAM gives a wrong fit, without an error, when coefficients outnumber patients.
    if features.coefficients >= rows.sum():
        raise InputError(
            f"its {rows.sum()} patients cannot support an outcome model of "
            f"{features.coefficients} coefficients. Give `outcome_model.terms` fewer groups, or "
            "use fewer covariates or strata."
        )
    linear = features.values[rows][:, ~features.is_spline]
    return trial.kind.check_model(linear, trial.outcome[rows], features.names)


def _cross_validated(features: Features, trial: Trial, rows: Bools, lam: float) -> float | None:
    """R² on held-out patients. Folds are dealt in order of outcome, so they need no seed."""
    y = trial.outcome
    ranked = np.flatnonzero(rows)[np.argsort(y[rows], kind="stable")]
    predicted = np.empty(len(y))
    for fold in range(_FOLDS):
        held_out, training = ranked[fold::_FOLDS], rows.copy()
        training[held_out] = False
        enough = training.sum() > features.coefficients
        if not enough or not (fit := fit_arm(features, y, training, trial.kind, lam)):
            return None
        predicted[held_out] = trial.kind.mean(trial.kind.bounded(fit.predictor, y))[held_out]
    return _share_explained(((y - predicted)[rows] ** 2).mean(), y[rows].var())


def _share_explained(unexplained: Any, total: Any) -> float | None:
    return float(1 - unexplained / total) if total > 0 else None


def _fit_notes(trial: Trial, arms: Sequence[ArmModel]) -> list[str]:
    notes = []
    if clipped := sum(arm.clipped for arm in arms):
        notes.append(
            f"Fitted means clipped to the outcome's observed range: {clipped:,} of "
            f"{len(arms) * len(trial.outcome):,}."
        )
    for label, arm in zip(trial.arms, arms, strict=True):
        own, held_out = arm.r2_population, arm.r2_cross_validated
        if held_out is None:
            notes.append(
                f"The model of arm {label!r} could not be fitted without a fifth of its patients, "
                "so it is not cross-validated, and may be overfitted. Try fewer groups in "
                "`outcome_model.terms`."
            )
        elif own is not None and own > max(held_out, 0) + 0.1:
            notes.append(
                f"In arm {label!r}, R² is {own:.2f} in the simulated population, but "
                f"{held_out:z.2f} in the real trial under cross-validation. The study may "
                "overstate what adjustment gains."
            )
    return notes
