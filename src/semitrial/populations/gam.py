"""An additive outcome model, fitted by pyGAM."""

import contextlib
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pygam
from pygam.terms import TermList

from semitrial.base.arrays import Bools, Floats
from semitrial.outcomes.kind import OutcomeKind
from semitrial.populations.features import BASIS_FUNCTIONS, Features

SMOOTHING = (1e4, 1e3, 1e2, 1e1, 1e0, 1e-1, 1e-2)
# pyGAM's GCV and UBRE weigh each degree of freedom by this, to smooth a little more.
_DF_WEIGHT = 1.4
# pyGAM's default penalty. Left to itself, it spends half of each fit on building it again.
_SECOND_DIFFERENCES = pygam.penalties.derivative(BASIS_FUNCTIONS, None)


@dataclass(frozen=True)
class ArmFit:
    predictor: Floats  # for every patient, in or out of the fit
    smoothing: float
    edf: float
    score: float
    predict: Callable[[Floats], Floats]  # from other values of the features


def fit_best(
    features: Features,
    y: Floats,
    rows: Bools,
    kind: OutcomeKind,
    smoothing: Sequence[float] | None = None,
) -> ArmFit | None:
    """The fit to `rows` whose one smoothing parameter has the least score, if any will do."""
    candidates = smoothing or (SMOOTHING if features.is_spline.any() else SMOOTHING[:1])
    fits = [fit for lam in candidates if (fit := fit_arm(features, y, rows, kind, lam))]
    if len(candidates) > 1 and kind.gam.score == "GCV":
        # It divides by (n − 1.4·edf)². Past that pole, the wigglier a fit, the lower its score.
        fits = [fit for fit in fits if _DF_WEIGHT * fit.edf < rows.sum()]
    return min(fits, key=lambda fit: fit.score, default=None)


def fit_arm(
    features: Features, y: Floats, rows: Bools, kind: OutcomeKind, smoothing: float
) -> ArmFit | None:
    """The fit to `rows`, or None if it does not converge."""
    varies = np.ptp(features.values[rows], axis=0) > 0
    x, is_spline = features.values[:, varies], features.is_spline[varies]
    if not varies.any() or not np.ptp(y[rows]):
        if (constant := kind.constant_predictor(y[rows])) is None:
            return None
        return ArmFit(
            np.full(len(y), constant), smoothing, 1.0, 0.0, lambda x: np.full(len(x), constant)
        )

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
    basis, coefficients, statistics = model.terms, model.coef_, model.statistics_

    def predict(values: Floats) -> Floats:
        return np.asarray(centre + spread * (basis.build_columns(values[:, varies]) @ coefficients))

    edf, score = float(statistics["edof"]), float(statistics[recipe.score])
    return ArmFit(predict(features.values), smoothing, edf, score, predict)


def _roughness(n: int, coef: Floats | None) -> Any:
    return _SECOND_DIFFERENCES
