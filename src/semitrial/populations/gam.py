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
from semitrial.populations.features import BASIS_FUNCTIONS, Features

SMOOTHING = (1e4, 1e3, 1e2, 1e1, 1e0, 1e-1, 1e-2)
# A normal prior with SD 2.5 on each linear logit: it keeps a separated fit finite.
_LOGISTIC_RIDGE = 0.16
_TOLERANCE = 1e-6
# pyGAM's default penalty. Left to itself, it spends half of each fit on building it again.
_SECOND_DIFFERENCES = pygam.penalties.derivative(BASIS_FUNCTIONS, None)


@dataclass(frozen=True)
class ArmFit:
    predictor: Floats  # for every patient, in or out of the fit: the mean, or the logit if binary
    smoothing: float
    edf: float
    score: float  # GCV; for a binary outcome, whose scale is known, UBRE


def fit_best(features: Features, y: Floats, rows: Bools, binary: bool) -> ArmFit:
    """The fit to `rows` whose one smoothing parameter has the least score."""
    candidates = SMOOTHING if features.is_spline.any() else SMOOTHING[:1]
    fits = [fit for lam in candidates if (fit := fit_arm(features, y, rows, binary, lam))]
    if not fits:
        raise InputError(
            "its outcome model does not converge. Give `outcome_model.terms` fewer groups, or use "
            "fewer covariates."
        )
    return min(fits, key=lambda fit: fit.score)


def fit_arm(
    features: Features, y: Floats, rows: Bools, binary: bool, smoothing: float
) -> ArmFit | None:
    """The fit to `rows`, or None if it does not converge."""
    varies = np.ptp(features.values[rows], axis=0) > 0
    x, is_spline = features.values[:, varies], features.is_spline[varies]
    centre, spread = y[rows].mean(), y[rows].std()
    if binary and not spread:
        return None
    if not varies.any() or not spread:
        constant = np.log(centre / (1 - centre)) if binary else centre
        return ArmFit(np.full(len(y), constant), smoothing, edf=1.0, score=0.0)

    linear: dict[str, Any] = {"lam": _LOGISTIC_RIDGE} if binary else {"penalties": None}
    curved = {"n_splines": BASIS_FUNCTIONS, "lam": smoothing, "penalties": _roughness}
    terms = TermList(
        *(
            pygam.s(index, **curved) if spline else pygam.l(index, **linear)
            for index, spline in enumerate(is_spline)
        )
    )
    if binary:
        centre, spread = 0.0, 1.0
        model = pygam.LogisticGAM(terms, tol=_TOLERANCE, callbacks=["diffs"])
        # pyGAM's own start is an unpenalised fit, from which it can diverge.
        model.set_params(coef_=np.zeros(terms.n_coefs + 1), force=True)
    else:
        # With the identity link, the first step is the solution.
        model = pygam.LinearGAM(terms, tol=np.inf, callbacks=["diffs"])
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
    score = statistics["UBRE" if binary else "GCV"]
    return ArmFit(predictor, smoothing, float(statistics["edof"]), float(score))


def _roughness(n: int, coef: Floats | None) -> Any:
    return _SECOND_DIFFERENCES
