"""One arm's additive outcome model, fitted by pyGAM."""

import contextlib
import io
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pygam
from pygam.terms import TermList

from semitrial.base.arrays import Bools, Floats
from semitrial.errors import InputError
from semitrial.outcomes.kind import OutcomeKind
from semitrial.populations.features import BASIS_FUNCTIONS, Features

SMOOTHING = (1e4, 1e3, 1e2, 1e1, 1e0, 1e-1, 1e-2)
# pyGAM's default penalty. Left to itself, it spends half of each fit on building it again.
_SECOND_DIFFERENCES = pygam.penalties.derivative(BASIS_FUNCTIONS, None)


@dataclass(frozen=True)
class ArmFit:
    predictor: Floats  # for every patient, in or out of the fit
    smoothing: float
    edf: float
    score: float


def fit_best(features: Features, y: Floats, rows: Bools, kind: OutcomeKind) -> ArmFit:
    """The fit to `rows` whose one smoothing parameter has the least score."""
    candidates = SMOOTHING if features.is_spline.any() else SMOOTHING[:1]
    fits = [fit for lam in candidates if (fit := fit_arm(features, y, rows, kind, lam))]
    if not fits:
        raise InputError(
            "its outcome model does not converge. Give `outcome_model.terms` fewer groups, or use "
            "fewer covariates."
        )
    return min(fits, key=lambda fit: fit.score)


def fit_arm(
    features: Features, y: Floats, rows: Bools, kind: OutcomeKind, smoothing: float
) -> ArmFit | None:
    """The fit to `rows`, or None if it does not converge."""
    varies = np.ptp(features.values[rows], axis=0) > 0
    x, is_spline = features.values[:, varies], features.is_spline[varies]
    if not varies.any() or not np.ptp(y[rows]):
        constant = kind.constant_predictor(y[rows])
        return None if constant is None else ArmFit(np.full(len(y), constant), smoothing, 1.0, 0.0)

    recipe, (centre, spread) = kind.gam, kind.standardisation(y[rows])
    curved = {"n_splines": BASIS_FUNCTIONS, "lam": smoothing, "penalties": _roughness}
    terms = TermList(
        *(
            pygam.s(index, **curved) if spline else pygam.l(index, **recipe.linear)
            for index, spline in enumerate(is_spline)
        )
    )
    model = getattr(pygam, recipe.model)(terms, tol=recipe.tolerance, callbacks=["diffs"])
    if recipe.from_zero:
        model.set_params(coef_=np.zeros(terms.n_coefs + 1), force=True)
    # pyGAM prints and warns of a fit that strays; its log of steps is what decides.
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.fit(x[rows], (y[rows] - centre) / spread)
        except (pygam.utils.OptimizationError, np.linalg.LinAlgError):
            return None
        if not model.logs_["diffs"][-1] < model.tol:
            return None
        predictor = centre + spread * (model.terms.build_columns(x) @ model.coef_)
    statistics = model.statistics_
    return ArmFit(predictor, smoothing, float(statistics["edof"]), float(statistics[recipe.score]))


def _roughness(n: int, coef: Floats | None) -> Any:
    return _SECOND_DIFFERENCES
