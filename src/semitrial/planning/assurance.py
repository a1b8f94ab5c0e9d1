"""How far the source trial's variance may be from the truth, and what that does to n and power."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.outcomes.closed_form import ControlLevel

DEFAULT_ASSURANCE = 0.8
POWER_LIMITS = 0.9, 0.1  # the variance's limits that give the low and the high power
_NEED_LIMITS = 0.025, 0.975
_WIDE = (
    2  # The source trial is too thin to plan from if those two limits are this many times apart.
)
# A large trial has so small an error that fewer resamples find its limits well enough.
_FEWEST_RESAMPLES, _MOST_RESAMPLES, _DRAWS = 200, 4000, 2_000_000
_KNOTS = 0, 0.025, 0.1, 0.2, 0.5, 0.8, 0.9, 0.975, 1  # quantiles of the control's level
_NO_LIMIT = 1e6  # stands for the factor at which no trial could show the effect


class VarianceError(NamedTuple):
    """Draws of the true variance over the one that the plan assumes."""

    factors: Floats

    def limit(self, probability: float) -> float:
        """The factor that the truth stays below with this probability."""
        return float(np.quantile(self.factors, probability))

    def assured(self, n: float, assurance: float) -> float:
        """The size that has the power which n was to have, with this probability."""
        limit = self.limit(assurance)
        return n * limit if limit < _NO_LIMIT**0.5 else math.inf

    def need(self, n: float) -> tuple[float, ...]:
        """95% limits for the patients that are really needed, where the plan finds n."""
        return tuple(self.assured(n, probability) for probability in _NEED_LIMITS)

    @property
    def is_wide(self) -> bool:
        low, high = map(self.limit, _NEED_LIMITS)
        return high > _WIDE * low

    def power_range(self, multiple: float, level: float, power: float) -> tuple[float, float]:
        """With this multiple of the patients that give `power` at the assumed variance."""
        low, high = (wald_power(multiple / self.limit(p), level, power) for p in POWER_LIMITS)
        return low, high


KNOWN = VarianceError(np.ones(1))
UNKNOWN = VarianceError(np.repeat([1 / _NO_LIMIT, _NO_LIMIT], 100))  # if no residual is left


def wald_power(multiple: float, level: float, power: float) -> float:
    """Of a test that has `power` at a multiple of 1, since probit(power) is linear in √n."""
    normal = NormalDist()
    critical = normal.inv_cdf((1 + level) / 2)
    return normal.cdf((critical + normal.inv_cdf(power)) * math.sqrt(multiple) - critical)


def variance_error(
    squares: Floats, seed: int, over: Floats | None = None, control: ControlLevel | None = None
) -> VarianceError:
    """From the source patients' squared residuals, each times n/df.

    `over` are the unadjusted model's, if the plan takes only the ratio of the two from these
    patients. `control` is given if n also rests on their control arm's risk, mean or hazard.
    """
    generator, m = np.random.default_rng(seed), len(squares)
    count = min(max(_DRAWS // m, _FEWEST_RESAMPLES), _MOST_RESAMPLES)
    columns = np.array([squares, np.ones(m) if over is None else over])
    columns /= columns.mean(axis=1, keepdims=True)
    batches = [
        len(rows) for rows in np.array_split(range(count), 1 + count * m // _DRAWS) if len(rows)
    ]
    products = np.array([*columns, *columns**2, columns.prod(axis=0)])
    resamples = (generator.integers(m, size=(size, m)) for size in batches)
    moments = np.hstack([[each[rows].mean(axis=1) for each in products] for rows in resamples])
    logs = _bootstrap_t(moments, columns)
    if control:
        # Rubin's Bayesian bootstrap, since an ordinary resample may have no event at all.
        columns = np.array([*columns, control.over, control.under])
        sums = np.hstack([columns @ generator.standard_exponential((m, size)) for size in batches])
        levels = sums[2] / sums[3] * control.under.sum() / control.over.sum()
        # Pairing the draws by rank keeps the correlation of the two parts of the variance.
        logs = np.sort(logs)[np.argsort(np.argsort(sums[0] / sums[1]))]
        logs += _interpolated(control.variance_at, levels)
    return VarianceError(np.exp(np.minimum(logs, math.log(_NO_LIMIT))))


def _bootstrap_t(moments: Floats, columns: Floats) -> Floats:
    """Draws of the error in the logarithm of a ratio of two means, which are both 1 here."""
    top, bottom, top_squared, bottom_squared, product = np.maximum(moments, 1e-100)
    spread = top_squared / top**2 + bottom_squared / bottom**2 - 2 * product / (top * bottom)
    studentised = np.log(top / bottom) / np.sqrt(np.maximum(spread, 1e-12))
    return np.asarray(-np.std(columns[0] - columns[1]) * studentised)


def _interpolated(variance_at: Callable[[float], float], levels: Floats) -> Floats:
    """The logarithm of the variance's factor at each level. A closed form can be slow to find."""
    logs = np.log(np.maximum(levels, 1 / _NO_LIMIT))
    knots, assumed = np.quantile(logs, _KNOTS), variance_at(1)
    factors = np.array([variance_at(math.exp(knot)) / assumed for knot in knots])
    # A level at which the effect is impossible counts as the nearest at which it is possible.
    is_possible = factors > 0
    if not is_possible.any():
        return 0 * logs
    return np.asarray(np.interp(logs, knots[is_possible], np.log(factors[is_possible])))
