"""Additive outcome models, fitted by pyGAM, and what the calibrator needs of them."""

import contextlib
import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
import pygam
from pygam.terms import TermList

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.outcomes.glm import GamRecipe, GlmKind
from semitrial.outcomes.model import (
    BASIS_FUNCTIONS,
    Calibration,
    Features,
    ModelFit,
    Outcomes,
    StoredModel,
    check_support,
)
from semitrial.words import Message

SMOOTHING = (1e4, 1e3, 1e2, 1e1, 1e0, 1e-1, 1e-2)
# pyGAM's GCV and UBRE weigh each degree of freedom by this, to smooth a little more.
_DF_WEIGHT = 1.4
# pyGAM's default penalty. Left to itself, it spends half of each fit on building it again.
_SECOND_DIFFERENCES = pygam.penalties.derivative(BASIS_FUNCTIONS, None)


_PATIENTS_PER_COEFFICIENT = 3  # with fewer, curves and interactions are not tried
_BAND_PATIENTS, _MOST_BANDS = 25, 10
# Fitted means can spread widely by chance. An arm keeps at least this share of its noise.
_LEAST_NOISE = 0.25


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
    kind: GlmKind,
    smoothing: Sequence[float] | None = None,
) -> ArmFit | None:
    """The fit to `rows` whose one smoothing parameter has the least score, if any will do."""
    candidates = smoothing or (SMOOTHING if features.is_spline.any() else SMOOTHING[:1])
    basis = _Basis(features, rows, kind)
    fits = [fit for lam in candidates if (fit := _fit(basis, y, rows, kind, lam))]
    if len(candidates) > 1 and kind.gam.score == "GCV":
        # It divides by (n − 1.4·edf)². Past that pole, the wigglier a fit, the lower its score.
        fits = [fit for fit in fits if _DF_WEIGHT * fit.edf < rows.sum()]
    return min(fits, key=lambda fit: fit.score, default=None)


def fit_arm(
    features: Features, y: Floats, rows: Bools, kind: GlmKind, smoothing: float
) -> ArmFit | None:
    """The fit to `rows`, or None if it does not converge."""
    return _fit(_Basis(features, rows, kind), y, rows, kind, smoothing)


class _Basis:
    """The terms that vary in `rows`, with their knots there. Every smoothing shares them."""

    def __init__(self, features: Features, rows: Bools, kind: GlmKind):
        self.varies = np.ptp(features.values[rows], axis=0) > 0
        self.x = features.values[:, self.varies]
        curved = {"n_splines": BASIS_FUNCTIONS, "penalties": _roughness}
        terms = [
            pygam.s(index, **curved) if spline else pygam.l(index, **kind.gam.linear)
            for index, spline in enumerate(features.is_spline[self.varies])
        ]
        self._splines = list(compress(terms, features.is_spline[self.varies]))
        self.terms = TermList(*terms, pygam.intercept).compile(self.x[rows])
        self.columns = self.terms.build_columns(self.x)  # for every patient

    def smoothed(self, smoothing: float) -> Any:
        for spline in self._splines:
            spline.lam = [smoothing]
        return self.terms


def _fit(basis: _Basis, y: Floats, rows: Bools, kind: GlmKind, smoothing: float) -> ArmFit | None:
    if not basis.varies.any() or not np.ptp(y[rows]):
        if (constant := kind.constant_predictor(y[rows])) is None:
            return None
        return ArmFit(
            np.full(len(y), constant), smoothing, 1.0, 0.0, lambda x: np.full(len(x), constant)
        )

    recipe, (centre, spread) = kind.gam, kind.standardisation(y[rows])
    model = _model(recipe, basis.smoothed(smoothing), basis.columns[rows])
    # pyGAM prints and warns of a fit that strays; its log of steps is what decides.
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.fit(basis.x[rows], (y[rows] - centre) / spread)
        except (pygam.utils.OptimizationError, np.linalg.LinAlgError):
            return None
        if not model.logs_["diffs"][-1] < model.tol:
            return None
    terms, varies, coefficients = basis.terms, basis.varies, model.coef_

    def predict(values: Floats) -> Floats:
        return np.asarray(centre + spread * (terms.build_columns(values[:, varies]) @ coefficients))

    edf, score = (float(model.statistics_[name]) for name in ("edof", recipe.score))
    return ArmFit(centre + spread * (basis.columns @ coefficients), smoothing, edf, score, predict)


def _model(recipe: GamRecipe, terms: Any, columns: Any) -> Any:
    model = _lean(recipe.model)(
        terms, tol=recipe.tolerance, callbacks=["diffs"], fit_intercept=False
    )
    # Not on its class, which only the garbage collector can free.
    model.columns_ = columns
    if recipe.from_zero:
        model.set_params(coef_=np.zeros(terms.n_coefs), force=True)
    return model


@cache
def _lean(name: str) -> type:
    """pyGAM's model, spared two steps: building its columns again, and p-values that nobody reads.

    Both steps are private to pyGAM. If it renames them, the fit is the same, and only slower.
    """
    spared: dict[str, Any] = {
        "_modelmat": lambda self, *_, **__: self.columns_,
        "_estimate_p_values": lambda _: [],
    }
    return type(name, (getattr(pygam, name),), spared)


def _roughness(n: int, coef: Floats | None) -> Any:
    return _SECOND_DIFFERENCES


class GamCalibration(Calibration):
    """It keeps each arm's adjusted mean and its observed variance."""

    most_cells = 16_000_000  # which keeps the fit under 2 GB

    def __init__(self, kind: GlmKind, outcomes: Outcomes):
        self._kind, self._outcomes, self._y = kind, outcomes, outcomes.values

    def check(self, linear: Features) -> list[Message]:
        check_support(linear.coefficients, len(self._y), f"{len(self._y)} patients")
        return self._kind.check_model(linear.values, self._y, linear.names)

    def size(self, features: Features, added: int) -> int | None:
        size = features.coefficients + added
        return size if _PATIENTS_PER_COEFFICIENT * size < len(self._y) else None

    def fit(self, design: Features, smoothing: float | None) -> ModelFit | None:
        kind, y, everyone = self._kind, self._y, np.ones(len(self._y), dtype=bool)
        if not (fit := fit_best(design, y, everyone, kind, [smoothing] if smoothing else None)):
            return None
        deviance = kind.deviance(y, fit.predictor)
        dispersion = kind.dispersion(deviance, len(y) - fit.edf)
        return ModelFit(fit.predict, deviance, fit.edf, dispersion, fit.smoothing)

    def predictors(self, by_arm: Floats, signal: Floats, linear: Floats) -> Floats:
        kind, predictors = self._kind, by_arm + signal
        for predictor, target in zip(predictors, kind.mean(linear).mean(axis=1), strict=True):
            predictor += kind.shift(predictor, kind.mean(predictor).mean(), target)
        return predictors

    def signal_and_noise(self, predictors: Floats) -> tuple[Floats, Floats]:
        kind, variances = self._kind, []
        for arm, predictor in enumerate(predictors):
            y, mean = self._outcomes.of(arm), kind.mean(predictor[self._outcomes.arm == arm])
            left = max(y.var(ddof=1) - mean.var(ddof=1), _LEAST_NOISE * (y - mean).var(ddof=1))
            variances.append(kind.unexplained_variance(predictor, math.sqrt(left)))
        return kind.mean(predictors), np.array(variances)

    def stored(self, predictors: Floats, noise: str) -> StoredModel:
        means, variances = self.signal_and_noise(predictors)
        columns: dict[str, Array] = {"residual": np.zeros(len(self._y))}
        noise_sd = []
        for arm, variance in enumerate(variances):
            band = _bands(predictors[arm], rows := self._outcomes.arm == arm)
            raw, sizes = (self._y - means[arm])[rows], np.bincount(band[rows])
            # Uncentred residuals would bring back the signal that calibration has taken out.
            raw -= (np.bincount(band[rows], raw) / sizes)[band[rows]]
            drawn = (np.bincount(band[rows], raw**2) / sizes)[band].mean()
            columns["residual"][rows] = raw * math.sqrt(variance / drawn) if drawn else 0
            columns |= {f"mean{arm}": predictors[arm], f"band{arm}": band}
            noise_sd.append(0.0 if noise == "none" or not drawn else math.sqrt(variance))
        return StoredModel(columns, noise, noise_sd)


def _bands(predictor: Floats, rows: Bools) -> Ints:
    """Each patient's band of fitted means. Every band has enough of the arm's own patients."""
    means = np.sort(predictor[rows])
    least = max(_BAND_PATIENTS, len(means) // _MOST_BANDS)
    tie, edges, start = 1e-9 * np.ptp(means) + 1e-12 * np.abs(means).max(), [], 0
    for place in map(int, np.flatnonzero(np.diff(means) > tie) + 1):
        if place - start >= least and len(means) - place >= least:
            edges.append((means[place - 1] + means[place]) / 2)
            start = place
    return np.searchsorted(edges, predictor).astype(np.int8)
