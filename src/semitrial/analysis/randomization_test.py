"""The randomization test: run the trial's own scheme again, and keep every outcome as it was."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from semitrial.analysis.estimation import Estimation, estimate_effects
from semitrial.base import limits
from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.streams import Stream, own_seeds, stream
from semitrial.errors import InputError, listing
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes.contrasts import Contrast
from semitrial.randomization.design import Design, imbalance
from semitrial.randomization.schemes import assign
from semitrial.trial.patients import Enrolment, Trial
from semitrial.words import Message, message

DRAWS = 10_000
_FEWEST_DRAWS = 100
_GROUP_PATIENTS = 2**20
_TIE = 1e-9  # a draw that mirrors the trial's own assignment must count as just as extreme
_LOOKS = 12  # at the balance, as patients arrive


@dataclass(frozen=True)
class Rerandomization:
    design: Design
    draws: int = DRAWS

    def __post_init__(self) -> None:
        if not isinstance(self.draws, int | np.integer) or self.draws < _FEWEST_DRAWS:
            raise InputError(f"`draws` is a whole number from {_FEWEST_DRAWS}, not {self.draws!r}.")
        limits.at_most(self.draws, limits.REPLICATES, "draws")


class Tested(NamedTuple):
    p_values: Mapping[str, list[tuple[float, float]]]  # for each treated arm, with its MC error
    warnings: list[Message]


def randomization_test(
    test: Rerandomization,
    seed: int,
    trial: Trial,
    work: Sequence[tuple[EstimatorSpec, Trials]],
    contrast: Contrast,
    fits: Mapping[str, Estimation],
) -> Tested:
    """p = (1 + draws with |estimate/SE| as large as the trial's) / (1 + draws).

    A draw in which an estimator fails does not count for it. The trial itself is one in which it
    did not, so the test stays exact.
    """
    enrolment = trial.enrolment
    assert enrolment is not None
    if enrolment.other_arms:
        raise InputError(
            "A randomization test runs the scheme on all arms, and the trial also has "
            f"{listing(enrolment.other_arms)}. Name each with `treated`; or, if those patients "
            "were never randomized, leave them out with `where`."
        )
    observed = {name: _statistic(fit) * (1 - _TIE) for name, fit in fits.items()}
    extreme, usable = (
        {name: np.ones(t.shape[1]) for name, t in observed.items()} for _ in range(2)
    )
    own_drift, most_drift = _drift(test.design, enrolment, enrolment.arm[None])[0], 0.0
    step = max(_GROUP_PATIENTS // len(enrolment.arm), 1)
    for start in range(0, test.draws, step):
        draws = range(start, min(start + step, test.draws))
        streams = [stream(seed, Stream.RANDOMIZE, index) for index in draws]
        arm = assign(
            test.design, enrolment.strata, _repeated(enrolment.stratum, len(draws)), streams
        )
        most_drift = max(most_drift, _drift(test.design, enrolment, arm).max())
        again = {id(own): _with_arms(own, arm[:, enrolment.analysed]) for _, own in work}
        redone = [(estimator, again[id(own)]) for estimator, own in work]
        for name, fit in estimate_effects(
            redone, contrast, partial(own_seeds, seed, draws), trial.kind
        ).items():
            extreme[name] += (_statistic(fit) >= observed[name]).sum(axis=0)
            usable[name] += (fit.effects.failure == "").sum(axis=0)

    p_values = {}
    for name, own in observed.items():
        shares = np.where(np.isnan(own[0]), np.nan, extreme[name] / usable[name]).tolist()
        p_values[name] = [
            (p, math.sqrt(p * (1 - p) / n)) for p, n in zip(shares, usable[name], strict=True)
        ]
    warnings = []
    if own_drift > most_drift + _TIE:
        warnings.append(message("cautions.unlikely_design", draws=test.draws))
    everyone = len(trial.arm) + int(trial.missing_outcomes.sum()) + trial.missing_without_arm
    if (unplaced := everyone - len(enrolment.arm)) > 0:
        warnings.append(message("cautions.unplaced", count=unplaced))
    return Tested(p_values, warnings)


def _statistic(fit: Estimation) -> Floats:
    return np.asarray(np.abs(fit.statistic()))


def _repeated(values: Array, count: int) -> Array:
    return np.tile(values, (count, 1))


def _with_arms(trial: Trials, arm: Ints) -> Trials:
    y, stratum, rows = (_repeated(v, len(arm)) for v in (trial.outcome, trial.stratum, trial.rows))
    predictors = trial.predictors and trial.predictors._replace(rows=rows)
    return replace(trial, outcome=y, arm=arm, stratum=stratum, rows=rows, predictors=predictors)


def _drift(design: Design, enrolment: Enrolment, arm: Ints) -> Floats:
    """The marginal imbalance, added up over the enrolment. Every scheme but simple limits it."""
    stratum = _repeated(enrolment.stratum, len(arm))
    ends = np.unique(np.linspace(0, arm.shape[1], _LOOKS + 1).round().astype(int))[1:]
    looks = (imbalance(design, enrolment.strata, stratum[:, :n], arm[:, :n]) for n in ends)
    return np.asarray(sum(look["margin"] for look in looks))
