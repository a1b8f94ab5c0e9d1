"""Turn a trial into a population: fit each arm's outcome model, and judge the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from semitrial.base.arrays import Bools, Floats
from semitrial.errors import InputError, listing
from semitrial.populations.base import expit
from semitrial.populations.features import Features, build_features, default_groups
from semitrial.populations.fitted import FittedPopulation
from semitrial.populations.gam import ArmFit, fit_arm, fit_best
from semitrial.trial.patients import Trial

_FOLDS = 5


def fit_population(trial: Trial, groups: Sequence[str] | None, noise: str) -> FittedPopulation:
    columns, facts = trial.stored()
    notes = list(trial.notes)
    groups = default_groups(trial, notes) if groups is None else groups
    features = build_features(trial, groups)
    y, noise = trial.outcome, "bernoulli" if trial.binary else noise
    residual, arms, means, noise_sd = np.zeros(len(y)), [], [], []
    for arm, label in enumerate(trial.arms):
        rows = trial.treated == arm
        try:
            _check_arm(features, y, rows, trial.binary, label, notes)
            fit = fit_best(features, y, rows, trial.binary)
        except InputError as error:
            raise InputError(f"Arm {label!r}: {error}") from None
        mean = _mean(fit, trial)
        raw = (y - mean)[rows]
        residual[rows] = (raw - raw.mean()) * np.sqrt(len(raw) / (len(raw) - fit.edf))
        noise_sd.append(0.0 if noise == "none" else float(residual[rows].std()))
        unexplained = (mean * (1 - mean)).mean() if trial.binary else noise_sd[-1] ** 2
        arms.append(
            {
                "patients": int(rows.sum()),
                "smoothing": fit.smoothing if features.is_spline.any() else None,
                "edf": fit.edf,
                "clipped": 0 if trial.binary else int((mean != fit.predictor).sum()),
                "r2_in_sample": _share_explained((raw**2).mean(), y[rows].var()),
                "r2_cross_validated": _cross_validated(features, trial, rows, fit.smoothing),
                "r2_population": _share_explained(unexplained, unexplained + mean.var()),
            }
        )
        means.append(mean)
        columns[f"mean{arm}"] = fit.predictor if trial.binary else mean
    model: dict[str, Any] = {
        "kind": "fitted",
        "noise": noise,
        "noise_sd": noise_sd,
        "true_effect": float((means[1] - means[0]).mean()),
        "model_terms": list(groups),
        "fits": arms,
        "notes": notes + _fit_notes(trial, arms),
    }
    return FittedPopulation(columns | {"residual": residual}, facts | model)


def _check_arm(
    features: Features, y: Floats, rows: Bools, binary: bool, label: str, notes: list[str]
) -> None:
    # pyGAM gives a wrong fit, without an error, when coefficients outnumber patients.
    if features.coefficients >= rows.sum():
        raise InputError(
            f"its {rows.sum()} patients cannot support an outcome model of "
            f"{features.coefficients} coefficients. Give `outcome_model.terms` fewer groups, or "
            "use fewer covariates."
        )
    if not binary:
        return
    from semitrial.populations.separation import is_completely_separated, separating_columns

    if np.ptp(y[rows]) == 0:
        raise InputError("every patient has the same outcome, so no model can be fitted.")
    x = features.values[rows][:, ~features.is_spline]
    if is_completely_separated(x, y[rows]):
        raise InputError(
            "the covariates predict every outcome (complete separation), so the fitted risks would "
            "be 0 and 1. Use fewer covariates, and check that each was measured at baseline."
        )
    if (columns := np.flatnonzero(separating_columns(x, y[rows]))).size:
        notes.append(
            f"In arm {label!r}, the outcome is separated on "
            f"{listing(features.names[column] for column in columns)}: some patients' risks rest "
            "on the model's ridge penalty, not on the data."
        )


def _mean(fit: ArmFit, trial: Trial) -> Floats:
    """Clipped, because one arm's splines extrapolate on the other arm's patients."""
    if trial.binary:
        return expit(fit.predictor)
    return np.asarray(np.clip(fit.predictor, trial.outcome.min(), trial.outcome.max()))


def _cross_validated(features: Features, trial: Trial, rows: Bools, lam: float) -> float | None:
    """R² on held-out patients. Folds are dealt in order of outcome, so they need no seed."""
    y = trial.outcome
    ranked = np.flatnonzero(rows)[np.argsort(y[rows], kind="stable")]
    predicted = np.empty(len(y))
    for fold in range(_FOLDS):
        held_out, training = ranked[fold::_FOLDS], rows.copy()
        training[held_out] = False
        enough = training.sum() > features.coefficients
        if not enough or not (fit := fit_arm(features, y, training, trial.binary, lam)):
            return None
        predicted[held_out] = _mean(fit, trial)[held_out]
    return _share_explained(((y - predicted)[rows] ** 2).mean(), y[rows].var())


def _share_explained(unexplained: Any, total: Any) -> float | None:
    return float(1 - unexplained / total) if total > 0 else None


def _fit_notes(trial: Trial, arms: Sequence[dict[str, Any]]) -> list[str]:
    notes = []
    if clipped := sum(arm["clipped"] for arm in arms):
        notes.append(
            f"Fitted means clipped to the outcome's observed range: {clipped:,} of "
            f"{2 * len(trial.outcome):,}."
        )
    for label, arm in zip(trial.arms, arms, strict=True):
        own, held_out = arm["r2_population"], arm["r2_cross_validated"]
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
