"""Performance measures and their Monte Carlo errors, after Morris, White and Crowther (2019)."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from semitrial.analysis.inference import critical_values
from semitrial.base.arrays import Bools, Floats

MEASURES = (
    "bias",
    "sd",
    "se",
    "sd_se_ratio",
    "mse",
    "relative_precision",
    "coverage",
    "mc_coverage",
    "bias_eliminated_coverage",
    "rejection_rate",
    "interval_width",
    "failures",
)


class Measure(NamedTuple):
    value: float = math.nan
    mcse: float = math.nan


def mean_of(values: Floats) -> Measure:
    if len(values) < 2:
        return Measure()
    return Measure(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))


def contrast_errors(terms: Floats) -> Floats:
    """The error of each treated arm's mean less the control's, from (samples, arms) values."""
    return np.array([mean_of(arm - terms[:, 0]).mcse for arm in terms.T[1:]])


def with_truth_error(bias: Measure, error: float) -> Measure:
    """The truth comes from a sample of its own, so the two errors are independent."""
    return Measure(bias.value, math.hypot(bias.mcse, error))


def share_of(hits: Bools) -> Measure:
    share = float(hits.mean())
    return Measure(share, math.sqrt(share * (1 - share) / len(hits)))


def rejections(estimate: Floats, reach: Floats, bound: float, side: int) -> Bools:
    """Whether each interval lies beyond the bound: above it (1), below (−1), or either (0)."""
    return (side * (estimate - bound) if side else np.abs(estimate - bound)) > reach


def performance(
    estimate: Floats,
    se: Floats,
    truth: float,
    level: float,
    reference: Floats | None = None,
    df: Floats | None = None,
    bound: float = 0,
    side: int = 0,
) -> dict[str, Measure]:
    """Every measure for one estimator. Failed replicates are NaN, and enter only `failures`.

    A measure is NaN where it is undefined: with fewer than two usable replicates, and for
    `relative_precision` without the `reference` estimates. Without `df`, intervals are normal.
    """
    usable = ~np.isnan(estimate)
    measures = dict.fromkeys(MEASURES, Measure())
    measures["failures"] = Measure(float((~usable).sum()))
    t, s, count = estimate[usable], se[usable], int(usable.sum())
    if count < 2:
        return measures

    z, error = critical_values(level), t - truth
    reach = s * (z if df is None else critical_values(level, df[usable]))
    sd, mean_se = float(t.std(ddof=1)), math.sqrt((s**2).mean())
    sd_relative_variance = 1 / (2 * (count - 1))
    se_relative_variance = float(((s / mean_se) ** 2).var(ddof=1)) / (4 * count)
    ratio = sd / mean_se
    return measures | {
        "bias": mean_of(error),
        "sd": Measure(sd, sd * math.sqrt(sd_relative_variance)),
        "se": Measure(mean_se, mean_se * math.sqrt(se_relative_variance)),
        "sd_se_ratio": Measure(
            ratio, ratio * math.sqrt(se_relative_variance + sd_relative_variance)
        ),
        "mse": mean_of(error**2),
        "relative_precision": _relative_precision(estimate, reference),
        "coverage": share_of(np.abs(error) <= reach),
        "mc_coverage": share_of(np.abs(error) <= z * sd),
        "bias_eliminated_coverage": share_of(np.abs(t - t.mean()) <= reach),
        "rejection_rate": share_of(rejections(t, reach, bound, side)),
        "interval_width": mean_of(2 * reach),
    }


def familywise_errors(error: Floats, se: Floats, df: Floats, level: float) -> dict[str, Measure]:
    """How often any of T comparisons rejects its own true value, from (T, B) arrays.

    Holm's procedure rejects anything just when its first step, at level α/T, does. Only the
    replicates in which every comparison has a result count.
    """
    usable = ~np.isnan(error).any(axis=0)
    statistic, df = np.abs(error / se)[:, usable], df[:, usable]
    levels = {"familywise_error": 1 - (1 - level) / len(se), "familywise_error_unadjusted": level}
    return {
        name: share_of(np.asarray((statistic > critical_values(own, df)).any(axis=0)))
        if usable.sum() > 1
        else Measure()
        for name, own in levels.items()
    }


def _relative_precision(estimate: Floats, others: Floats | None) -> Measure:
    """Percent gain in precision, on the replicates where both estimators have a result."""
    if others is None:
        return Measure()
    both = ~np.isnan(estimate + others)
    t, reference = estimate[both], others[both]
    if len(t) < 2 or np.ptp(t) == 0 or np.ptp(reference) == 0:
        return Measure()
    if np.array_equal(t, reference):
        return Measure(0.0, 0.0)
    gain = float(reference.var() / t.var())
    unexplained = max(1 - float(np.corrcoef(t, reference)[0, 1]) ** 2, 0)
    return Measure(100 * (gain - 1), 200 * gain * math.sqrt(unexplained / (len(t) - 1)))


BIAS_CONTROLLED = "bias_controlled"
_REPLICATES_PER_VARIATE = 10


def control_variates(
    y: Floats, in_arm: Bools, mean: Floats, by_stratum: Floats, overall: float
) -> list[Floats]:
    """Three for one arm of B trials, each with expectation 0 under any scheme.

    `mean` is each patient's true mean in that arm, and the last two are its expectations.
    """
    parts = in_arm * (y - mean), in_arm * (mean - by_stratum), mean - overall
    return [part.mean(axis=1) for part in parts]


def controlled_bias(error: Floats, variates: Floats) -> Measure:
    """The intercept of the errors' regression on the (B, V) variates, with its robust error.

    Withheld without variates; and where a replicate failed, since they have mean 0 only over all.
    """
    count, width = variates.shape
    if not width or count < _REPLICATES_PER_VARIATE * width or np.isnan(error).any():
        return Measure()
    # One that is 0 but for rounding, as without noise, must not be scaled up into a constant.
    spread = variates.std(axis=0)
    varies = spread > 1e-9 * spread.max()
    design = np.column_stack([np.ones(count), variates[:, varies] / spread[varies]])
    inverse = np.linalg.pinv(design.T @ design, rcond=1e-12, hermitian=True)
    slopes = inverse @ (design.T @ error)
    terms = design @ inverse[0] * (error - design @ slopes)
    return Measure(float(slopes[0]), math.sqrt(terms @ terms * count / (count - design.shape[1])))


FAMILY = 0  # stands for the arm in a measure of all treated arms together
Key = tuple[str, int, str, str]  # a measure's scenario, arm, estimator and name


@dataclass(frozen=True)
class Summary:
    """Of one scenario."""

    truths: list[float]  # for each treated arm, on the scale of the estimates
    terms: int
    terms_by_estimator: dict[str, int]
    imbalance: dict[str, Measure]
    failures: list[
        dict[str, list[tuple[str, int]]]
    ]  # by treated arm and estimator, commonest first
    truth_errors: list[float] = field(default_factory=list)  # none if the truths are exact
    has_df: bool = False  # whether any estimator's intervals are t


@dataclass(frozen=True)
class AggregateFacts:
    rows: list[Key]
    scenarios: dict[str, Summary]
