"""Cox's proportional hazards model: its fit, and the conditional hazard ratios of the arms."""

from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.estimators import failures
from semitrial.estimators.trials import Coefficients

EFRON, BRESLOW = TIES = "efron", "breslow"
EVENTS_PER_COEFFICIENT = 10  # the usual rule of thumb
_MOST_STEPS = 100
_LONGEST_STEP = 5.0  # in any patient's log hazard
_LOWEST = -600.0  # log hazard, beside the highest of its stratum. A lower one would underflow
_COLLINEAR = 1e-11  # information for each event, in a combination of standardised columns
_FLAT = 1e-9  # the share of its first information at which a direction is taken to be infinite
_INVOLVED = 1e-9  # the share of a coefficient that may lie in such directions by rounding


class _RunningSums:
    """Cumulative sums that restart in each group of adjacent rows.

    Subtracting from one sum over all groups would lose the small risks in rounding error. So
    groups of similar length are summed as the rows of one padded matrix.
    """

    def __init__(self, starts: Ints, lengths: Ints, direction: int):
        self._direction, self._blocks, classes = direction, [], np.ceil(np.log2(lengths))
        for members in (classes == each for each in np.unique(classes)) if len(starts) > 1 else ():
            offsets = np.arange(lengths[members].max())
            is_real = offsets < lengths[members, None]
            rows = starts[members, None] + direction * offsets * is_real
            self._blocks.append((rows, is_real, rows[is_real]))

    def __call__(self, values: Array) -> Floats:
        sums = np.empty_like(values, dtype=float)
        if not self._blocks:  # one group needs no padding
            np.cumsum(values[:: self._direction], axis=0, out=sums[:: self._direction])
        for rows, is_real, real_rows in self._blocks:
            sums[real_rows] = values[rows].cumsum(axis=1)[is_real]
        return sums


class PartialLikelihood:
    """Of one trial. Its methods take the patients as `arranged` gives them."""

    def __init__(self, time: Floats, event: Bools, stratum: Ints, ties: str):
        self._order = np.lexsort((time, stratum))
        time, stratum = time[self._order], stratum[self._order]
        self.event = event[self._order].astype(bool)
        opens_stratum = np.append(True, stratum[1:] != stratum[:-1])
        opens_time = opens_stratum | np.append(True, time[1:] != time[:-1])
        self._starts, self._stratum = np.flatnonzero(opens_stratum), opens_stratum.cumsum() - 1
        sizes = np.diff(self._starts, append=len(time))
        self._forwards = _RunningSums(self._starts, sizes, 1)
        self._backwards = _RunningSums(self._starts + sizes - 1, sizes, -1)
        self._sizes = sizes[:, None]
        # For each event: the first patient at risk, and its group of tied events.
        self._first = np.flatnonzero(opens_time)[opens_time.cumsum() - 1][self.event]
        _, self._tie_starts, self._tie, tied = np.unique(self._first, True, True, True)
        # Efron's method takes this share of the tied events out of each one's risk set.
        place = np.arange(len(self._tie)) - self._tie_starts[self._tie]
        self._gone = (place / tied[self._tie])[:, None] if ties == EFRON and place.any() else None

    def arranged(self, x: Floats) -> Floats:
        """In order of stratum and time, and centred in each stratum."""
        x = x[self._order]
        x = x - (np.add.reduceat(x, self._starts) / self._sizes)[self._stratum]
        return np.asfortranarray(x)  # which makes the running sums quicker

    def _tied(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self._tie_starts)[self._tie])

    def _at_risk(self, values: Floats) -> Floats:
        """The sums of (n, p) values over each event's risk set."""
        sums = self._backwards(values)[self._first]
        if self._gone is not None:
            sums -= self._gone * self._tied(values[self.event])
        return np.asarray(sums)

    def at(self, predictor: Floats) -> tuple[float, Floats]:
        """The log likelihood, and each patient's relative hazard as a column."""
        highest = np.maximum.reduceat(predictor, self._starts)[self._stratum]
        predictor = np.maximum(predictor - highest, _LOWEST)
        risk = np.exp(predictor)[:, None]
        return float(predictor[self.event].sum() - np.log(self._at_risk(risk)).sum()), risk

    def derivatives(self, x: Floats, risk: Floats) -> tuple[Floats, Floats]:
        """The score and the information."""
        jumps = 1 / self._at_risk(risk)
        hazard = self._forwards(np.bincount(self._first, jumps[:, 0], len(x))[:, None])
        if self._gone is not None:
            hazard[self.event] -= self._tied(self._gone * jumps)
        expected, means = (risk * hazard)[:, 0], self._at_risk(x * risk) * jumps
        return x.T @ (self.event - expected), (x.T * expected) @ x - means.T @ means


class CoxFit(NamedTuple):
    coefficients: Floats
    deviance: float  # −2 times the log partial likelihood
    edf: float
    covariance: Floats  # in the directions that are finite
    infinite: Floats  # (p, m): the directions in which the likelihood rises for ever
    is_settled: bool


def fit_cox(likelihood: PartialLikelihood, x: Floats, penalty: float = 0) -> CoxFit:
    """By Newton's method, with a step halved until it gains. `x` is arranged.

    Without a ridge penalty, the likelihood may have no maximum. A direction is then followed until
    it has no information left, and the others reach their limits. For that test, the columns should
    start with an information of about 1.
    """
    beta, ridge = np.zeros(x.shape[1]), penalty * np.eye(x.shape[1])
    value, risk = likelihood.at(x @ beta)
    tolerance = 1e-9 if penalty else 1e-16  # the second is not met on the way to infinity
    for _ in range(_MOST_STEPS):
        score, information = likelihood.derivatives(x, risk)
        score -= ridge @ beta
        sizes, directions = np.linalg.eigh(information + ridge)
        finite = directions[:, sizes > _FLAT]
        covariance = (finite / sizes[sizes > _FLAT]) @ finite.T
        step = covariance @ score
        is_settled = bool(step @ score < tolerance)
        step /= max((x @ step).max() / _LONGEST_STEP, 1)
        least = value - beta @ ridge @ beta / 2 - 1e-12 * (1 + abs(value))
        while True:
            tried = beta + step
            value, risk = likelihood.at(x @ tried)
            if not value - tried @ ridge @ tried / 2 < least:
                break
            step /= 2
        beta = tried
        if is_settled:
            break
    has_underflow = np.log(risk[likelihood.event]).min() < _LOWEST + 1
    is_settled &= not has_underflow and np.abs(score).max(initial=0) < 1e-4
    edf, infinite = float((covariance * information).sum()), directions[:, sizes <= _FLAT]
    return CoxFit(beta, -2 * value, edf, covariance, infinite, is_settled)


def cox(
    arm: Ints, arm_count: int, stratum: Ints, terms: Floats, ties: str, time: Floats, event: Bools
) -> Coefficients:
    """The arms' log hazard ratios in one model with the terms, and a baseline in each stratum."""
    treated, events = arm_count - 1, np.bincount(arm, event, arm_count)
    failure = np.where((events[1:] == 0) | (events[0] == 0), failures.NO_EVENT, "").astype(object)
    if (failure != "").all():
        return Coefficients(np.zeros(treated), np.eye(treated), failure)
    likelihood = PartialLikelihood(time, event, stratum, ties)
    x = np.column_stack([arm[:, None] == np.arange(1, arm_count), terms]).astype(float)
    x -= x[0]  # so that a constant column is exactly 0
    scale = np.where((spread := x.std(axis=0)) > 0, spread, 1)
    x = likelihood.arranged(x / scale)

    # Fit the combinations of columns that vary within risk sets, each with an information of 1.
    sizes, directions = np.linalg.eigh(likelihood.derivatives(x, np.ones((len(x), 1)))[1])
    is_kept = sizes > _COLLINEAR * events.sum()
    basis = directions[:, is_kept] / np.sqrt(sizes[is_kept])
    fit = fit_cox(likelihood, np.asfortranarray(x @ basis))
    arms = basis[:treated] / scale[:treated, None]

    is_confounded = (directions[:treated, ~is_kept] ** 2).sum(axis=1) > _INVOLVED
    is_infinite = ((arms @ fit.infinite) ** 2).sum(axis=1) > _INVOLVED * (arms**2).sum(axis=1)
    for reason, applies in (
        (failures.NOT_COMPARED, is_confounded),
        (failures.MONOTONE, is_infinite),
        (failures.COX_NOT_SETTLED, not fit.is_settled),
    ):
        failure[(failure == "") & applies] = reason
    remarks = {
        "eventless_stratum": len(np.unique(stratum[event > 0])) < len(np.unique(stratum)),
        "redundant_terms": (~is_kept).sum() > is_confounded.sum(),
        "infinite_coefficient": fit.infinite.shape[1] > is_infinite.sum(),
        "few_events_per_term": is_kept.sum() > max(events.sum() / EVENTS_PER_COEFFICIENT, treated),
    }
    noted = tuple(name for name, applies in remarks.items() if applies)
    return Coefficients(arms @ fit.coefficients, arms @ fit.covariance @ arms.T, failure, noted)
