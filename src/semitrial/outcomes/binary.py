"""An event that a patient has (1) or has not (0)."""

import math
from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.errors import InputError, joined, listing
from semitrial.outcomes.kind import Gam, OutcomeKind

FEWEST_EVENTS = 10  # in an arm; docs/warnings.md has the simulation
_CERTAIN = 100.0  # a logit whose risk is exactly 1 in floating point


class Binary(OutcomeKind):
    name = "binary"
    contrasts = MappingProxyType(
        {"difference": "risk difference", "ratio": "risk ratio", "odds_ratio": "odds ratio"}
    )
    mean_range = (0, 1)
    # The penalty is a normal prior with SD 2.5 on each linear logit: it keeps a separated fit
    # finite. pyGAM's own start is an unpenalised fit, from which it can diverge.
    gam = Gam("LogisticGAM", "UBRE", {"lam": 0.16}, tolerance=1e-6, from_zero=True)
    support_words = " with the rarer outcome"
    assumed, is_shifted = "control_risk", False
    noise_column = "uniform"
    mean_words, predictor_words, model_words = "risk", "logits", "additive logistic model"
    quantiles = ()
    figure = "calibration"

    def holds(self, values: Floats) -> bool:
        return bool(np.isin(values, (0, 1)).all())

    def cautions(self, y: Floats, arm: Ints, arms: Sequence[str]) -> list[str]:
        counts = zip(arms, np.bincount(arm, y).astype(int), np.bincount(arm), strict=True)
        few = [f"{k} of {n} in {name!r}" for name, k, n in counts if min(k, n - k) < FEWEST_EVENTS]
        return [
            f"There are too few events, or too few patients without one, for these intervals and "
            f"p-values: the events are {joined(few)}, and each arm needs {FEWEST_EVENTS} of both. "
            "Use a randomization test for the p-value, and an exact method for the "
            "interval."
        ] * bool(few)

    def support(self, y: Floats, arm: Ints) -> int:
        events = np.bincount(arm, y)
        return int(min(events.min(), (np.bincount(arm) - events).min()))

    def check_model(self, x: Floats, y: Floats, names: Sequence[str]) -> str:
        from semitrial.outcomes.separation import is_completely_separated, separating_columns

        if np.ptp(y) == 0:
            raise InputError("every patient has the same outcome, so no model can be fitted.")
        if is_completely_separated(x, y):
            raise InputError(
                "the covariates predict every outcome (complete separation), so the fitted risks "
                "would be 0 and 1. Use fewer covariates, and check that each was measured at "
                "baseline."
            )
        if not (columns := np.flatnonzero(separating_columns(x, y)).tolist()):
            return ""
        return (
            f"the outcome is separated on {listing(names[column] for column in columns)}: some "
            "patients' risks rest on the model's ridge penalty, not on the data."
        )

    def standardisation(self, y: Floats) -> tuple[float, float]:
        return 0.0, 1.0

    def constant_predictor(self, y: Floats) -> float | None:
        return _logit(float(y.mean())) if np.ptp(y) else None

    def bounded(self, predictor: Floats, observed: Floats) -> Floats:
        return predictor

    def mean(self, predictor: Floats) -> Floats:
        return np.asarray((1 + np.tanh(predictor / 2)) / 2)

    def unexplained_variance(self, predictor: Floats, noise_sd: float) -> float:
        risk = self.mean(predictor)
        return float((risk * (1 - risk)).mean())

    def deviance(self, y: Floats, predictor: Floats) -> float:
        return 2 * float(np.logaddexp(0, (1 - 2 * y) * predictor).sum())

    def scale(self, deviance: float, df: float) -> float:
        return 1.0

    def without_effect(self, y: Floats, arm: Ints) -> Floats:
        return _CERTAIN * (2 * y - 1)

    def variance_at(self, mean: float, sd: float) -> float:
        return mean * (1 - mean)

    def noise_for(self, setting: str) -> str:
        if setting != "residuals":
            raise InputError("a binary outcome is always a Bernoulli draw. Remove this key.")
        return "bernoulli"

    def draw_noise(self, generator: np.random.Generator, n: int) -> Array:
        return generator.random(n, np.float32)

    def outcome(self, predictor: Floats, noise: Array, noise_sd: float) -> Floats:
        return (noise < self.mean(predictor)).astype(float)

    def shift(self, predictor: Floats, mean: float, target: float) -> float:
        # Bisection, since importing SciPy's solver would cost each job more than this does.
        low, high = _logit(target) - predictor.max(), _logit(target) - predictor.min()
        while low < (middle := (low + high) / 2) < high and high - low > 1e-13:
            is_short = self.mean(predictor + middle).mean() < target
            low, high = (middle, high) if is_short else (low, middle)
        return float(middle)

    def quantity(self, column: str, event: str | None) -> str:
        return f"the risk of {column!r} = {event or '1'!r}"

    def assumption(self, means: Sequence[float], sds: Sequence[float], arms: Sequence[str]) -> str:
        return f"a risk of {means[0]:.3g} in the control arm, and so {means[1]:.3g} under treatment"


def _logit(risk: float) -> float:
    return math.log(risk / (1 - risk))
