"""Run estimators on a batch of trials, and combine their strata."""

from collections.abc import Sequence

import numpy as np

from semitrial.base.arrays import Ints, count_by_row, dot
from semitrial.estimators.catalogue import ESTIMATORS
from semitrial.estimators.strata import arm_codes, group_strata
from semitrial.estimators.trials import (
    NOT_POSITIVE,
    SATURATED,
    SMALL_ARM,
    Estimates,
    StratumFit,
    Trials,
)

# A standard deviation this small beside the outcomes is rounding error, not a positive variance.
_ROUNDING = 1e-13
_WORKSPACE_BYTES = 32_000_000


def arm_sizes(trials: Trials) -> Ints:
    """Treated and controls in each stratum of each trial, (B, K, 2)."""
    counts = count_by_row(arm_codes(trials), 2 * trials.stratum_count)
    return counts.reshape(-1, trials.stratum_count, 2)


def estimate_batch(trials: Trials, methods: Sequence[str]) -> dict[str, Estimates]:
    # Once it has freed a block this large, glibc reuses smaller ones. Otherwise it hands each
    # group's temporary arrays back to the system, and the next group faults their pages in again.
    np.empty(_WORKSPACE_BYTES, dtype=np.uint8)
    sizes = arm_sizes(trials)
    shape = sizes.shape[:2]
    fits = {method: np.zeros((len(StratumFit._fields), *shape)) for method in methods}
    for cells, strata in group_strata(trials, sizes.reshape(-1, 2)):
        for method, fields in fits.items():
            for field, values in zip(fields, ESTIMATORS[method].fit(strata), strict=True):
                field.flat[cells] = values
    return {method: _combine(trials, sizes, StratumFit(*fields)) for method, fields in fits.items()}


def _combine(trials: Trials, sizes: Ints, fit: StratumFit) -> Estimates:
    """estimate = Σ w·t and variance = (Σ w·V + Σ w·(d − Σ w·d)²) / N, from (B, K) fields."""
    patients = trials.outcome.shape[1]
    share = sizes.sum(axis=2) / patients
    between = fit.contrast - dot(share, fit.contrast)[:, None]
    variance = dot(share, fit.variance + between**2)
    rounding = _ROUNDING**2 * dot(trials.outcome, trials.outcome) / patients

    failure = np.full(len(share), "", dtype=object)
    failure[~(variance > rounding)] = NOT_POSITIVE
    failed_stratum = np.where(share > 0, share * fit.variance, np.inf).argmin(axis=1)
    small = (share > 0) & (sizes.min(axis=2) < 2)
    # The more basic cause comes last, so that it is the one reported.
    for reason, where in ((SATURATED, np.asarray(fit.saturated, dtype=bool)), (SMALL_ARM, small)):
        failed = where.any(axis=1)
        failure[failed] = reason
        failed_stratum[failed] = where[failed].argmax(axis=1)

    usable = np.where(failure == "", 1.0, np.nan)
    return Estimates(
        estimate=usable * dot(share, fit.effect),
        se=np.sqrt(usable * variance / patients),
        failure=failure,
        failed_stratum=failed_stratum,
        diagonal_term=usable * dot(share, np.asarray(fit.diagonal_term)),
    )
