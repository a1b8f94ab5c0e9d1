"""Miettinen and Nurminen's (1985) score test and interval, for a difference or ratio of risks.

The variance is taken at the risks that fit best under the null hypothesis, so the method still
works when an arm has no event. Strata have Mantel–Haenszel weights.
"""

from statistics import NormalDist

import numpy as np

from semitrial.base.arrays import Array, Floats, count_by_row, reciprocal
from semitrial.estimators.failures import CONFOUNDED, NO_EVENTS
from semitrial.estimators.trials import Trials

_WIDEST_LOG_RATIO = 30.0
_STEPS, _ROUNDS = 100, 6


class ScoreTest:
    """For B trials of T treated arms. Every result is (B, T), and a ratio is on the log scale."""

    def __init__(self, trials: Trials, is_ratio: bool):
        sizes, self._is_ratio = trials.sizes.astype(float), is_ratio
        cells = sizes[0].size
        with_event = np.where(trials.outcome > 0, trials.cell, cells)
        events = count_by_row(with_event, cells + 1)[:, :cells].reshape(sizes.shape)
        risks = events * reciprocal(sizes)
        # Each is (B, S, T). A stratum that lacks either arm gets no weight.
        self._p0, self._p1 = np.broadcast_arrays(risks[:, :, :1], risks[:, :, 1:])
        n0, n1 = sizes[:, :, :1], sizes[:, :, 1:]
        self._weights = n0 * n1 * reciprocal(n0 + n1)
        self._n0, self._n1 = np.maximum(n0, 1), np.maximum(n1, 1)
        total, control, treated = (self._sum(values) for values in (1, self._p0, self._p1))
        with np.errstate(divide="ignore", invalid="ignore"):
            self.estimate = np.log(treated / control) if is_ratio else (treated - control) / total
        self.failure: Array = np.where(total == 0, CONFOUNDED, "").astype(object)
        self.failure[np.isnan(self.estimate) & (total > 0)] = NO_EVENTS

    def statistic(self, null: Floats | float) -> Floats:
        """It is standard normal if the true effect is `null`."""
        value = (null + np.zeros(self.estimate.shape))[..., None, :]
        n0, n1 = self._n0, self._n1
        if self._is_ratio:
            slope = np.exp(value)
            excess, q0 = self._p1 - slope * self._p0, self._control_at_ratio(slope)
            q1 = slope * q0
        else:
            slope = np.ones(1)
            excess, q0 = self._p1 - self._p0 - value, self._control_at_difference(value)
            q1 = q0 + value
        variance = (q1 * (1 - q1) / n1 + slope**2 * q0 * (1 - q0) / n0) * (n0 + n1) / (n0 + n1 - 1)
        se = np.sqrt(np.maximum(self._sum(self._weights * variance), 0))
        return np.where(self.failure == "", self._sum(excess) * reciprocal(se), np.nan)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The effects that the test does not reject. A ratio's may reach 0 or infinity."""
        critical = NormalDist().inv_cdf((1 + level) / 2)
        widest, side = _WIDEST_LOG_RATIO if self._is_ratio else 1.0, np.array([[[-1]], [[1]]])
        # Both limits are found together, by walking out from the estimate in ever finer steps.
        limits = np.clip(np.nan_to_num(self.estimate), -widest, widest) + 0 * side
        step = side * widest - limits
        for _ in range(_ROUNDS):
            step = step / _STEPS
            tried = limits + step * np.arange(1, _STEPS)[:, None, None, None]
            limits = limits + step * (-side * self.statistic(tried) <= critical).sum(axis=0)
        is_open = (self.estimate == side * np.inf) | (self.failure != "")
        low, high = np.where(is_open, self.estimate, limits)
        return low, high

    def _sum(self, values: Floats | float) -> Floats:
        return np.asarray((self._weights * values).sum(axis=-2))

    def _control_at_ratio(self, ratio: Floats) -> Floats:
        """The control's most likely risk under this ratio: the lower root of a quadratic."""
        n0, n1, x0, x1 = self._n0, self._n1, self._n0 * self._p0, self._n1 * self._p1
        half = (ratio * (n1 + x0) + x1 + n0) / 2
        root = np.sqrt(np.maximum(half**2 - (n0 + n1) * ratio * (x0 + x1), 0))
        return np.asarray((x0 + x1) / (half + root))

    def _control_at_difference(self, difference: Floats) -> Floats:
        """The same under this difference: the middle root of the cubic q³ + bq² + cq + d."""
        n0, n1, x0, x1 = self._n0, self._n1, self._n0 * self._p0, self._n1 * self._p1
        n = n0 + n1
        b = ((n1 + 2 * n0) * difference - n - x0 - x1) / n
        c = ((n0 * difference - n - 2 * x0) * difference + x0 + x1) / n
        d = x0 * difference * (1 - difference) / n
        radius = np.sqrt(np.maximum(b**2 / 9 - c / 3, 0))
        cosine = (b**3 / 27 - b * c / 6 + d / 2) * reciprocal(radius**3)
        risk = 2 * radius * np.cos((np.pi + np.arccos(np.clip(cosine, -1, 1))) / 3) - b / 3
        return np.asarray(np.clip(risk, np.maximum(-difference, 0), np.minimum(1 - difference, 1)))
