"""Learn a user's population from many of its trials: its arms, its strata and its true effects.

Those trials have the study's own n, since a function's covariates or effect may depend on n.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Floats
from semitrial.base.streams import Stream, stream
from semitrial.errors import counted
from semitrial.estimators.spec import OwnFunction
from semitrial.outcomes import BINARY, CONTINUOUS, CONTRASTS, kind_of
from semitrial.simulation.measures import contrast_errors
from semitrial.simulation.populations.own import (
    OwnFacts,
    OwnPopulation,
    OwnSynthetic,
    Plasmode,
    draw_outcomes,
    frame_of,
    labels_of,
)
from semitrial.simulation.populations.own_draws import Drawn, PopulationFunction
from semitrial.trial.patients import Trial

_PILOT_TRIALS = 20  # drawn before any job starts
_FEWEST_TRIALS, _MOST_TRIALS, _MOST_PATIENTS = 200, 10_000, 20_000_000
_PARTS = 100  # of the sample, whose spread measures its error
_PRECISION = 0.01  # that is sought for a true effect, in SDs of an unadjusted estimate
_ERRORS_ALLOWED = 6  # between a stated truth and the sample's


@dataclass(frozen=True)
class OwnSettings:
    function: OwnFunction
    seed: int
    n: int
    truths: list[float]  # as stated for each treated arm, if they are
    contrast: str | None  # of those truths


class _Survey:
    def __init__(self, function: PopulationFunction, draw: Callable[[np.random.Generator], Drawn]):
        self._function, self._draw = function, draw
        self.means: list[Floats] = []  # of the arms, in each trial
        self.strata: Counter[tuple[Any, ...]] = Counter()  # each one's patients
        self.is_binary, self._variance = True, 0.0

    def start(self, seed: int) -> None:
        self.first, again = (self._draw(stream(seed, Stream.POPULATION)) for _ in range(2))
        if not self.first.equals(again):
            raise self._function.fault(
                "gave two different trials from one seed. Take all its randomness from `rng`."
            )

    def extend(self, seed: int, trials: int) -> None:
        for index in range(len(self.means), trials):
            drawn = self._draw(stream(seed, Stream.POPULATION, index))
            if (drawn.outcomes.shape, drawn.names) != (self.first.outcomes.shape, self.first.names):
                raise self._function.fault("returned other arms or covariates in a later trial.")
            self.means.append(drawn.outcomes.mean(axis=0))
            self._variance += float(drawn.outcomes.var(axis=0).mean())
            self.is_binary = self.is_binary and kind_of(drawn.outcomes) is BINARY
            self.strata.update(dict(zip(drawn.strata, np.bincount(drawn.stratum), strict=True)))
            limits.at_most(len(self.strata), limits.STRATA, "strata", "Strata are categories.")
        if not self._variance:
            raise self._function.fault("gives every patient of an arm the same outcome.")

    @property
    def crude_sd(self) -> float:
        """Of a difference of means between two halves of one trial."""
        return 2 * math.sqrt(self._variance / len(self.means) / len(self.first.outcomes))


def survey(settings: OwnSettings, trial: Trial | None, is_pilot: bool = False) -> OwnPopulation:
    """A pilot makes every check, but on too few trials to give the true effects."""
    function, n = PopulationFunction(settings.function, trial is not None), settings.n
    draw = partial(_on_trial, function, frame_of(trial), trial.arms) if trial else function.trial
    sample = _Survey(function, lambda generator: draw(generator, n))
    sample.start(settings.seed)
    sample.extend(settings.seed, _PILOT_TRIALS if is_pilot else _FEWEST_TRIALS)
    if not (is_pilot or settings.truths):
        sample.extend(settings.seed, _trials_needed(sample, n))
    means = np.array(sample.means)
    if trial and means.shape[1] != len(trial.arms):
        raise function.fault(
            f"returned outcomes for {means.shape[1]} arms, and the trial has {len(trial.arms)}."
        )
    _check_truths(settings, function, means, sample.crude_sd)
    parts = means.reshape(min(_PARTS, len(means)), -1, means.shape[1]).mean(axis=1).tolist()
    kind = BINARY if sample.is_binary else CONTINUOUS
    facts = partial(OwnFacts, settings.function, kind.name, len(means), parts, settings.truths)
    if trial:
        columns, stored = trial.stored()
        return Plasmode(columns, facts(trial=stored))
    patients: Counter[tuple[str, ...]] = Counter()
    for values in sorted(sample.strata, key=lambda row: [(isinstance(v, str), v) for v in row]):
        patients[labels_of(values)] += sample.strata[values]
    levels = [[*dict.fromkeys(variable)] for variable in zip(*patients, strict=True)]
    codes = [[*map(list.index, levels, labels)] for labels in patients]
    shares = np.array([*patients.values()]) / patients.total()
    return OwnSynthetic({"share": shares}, facts(sample.first.names, [*patients], codes))


def _on_trial(
    function: PopulationFunction,
    frame: Any,
    arms: Sequence[str],
    generator: np.random.Generator,
    n: int,
) -> Drawn:
    outcomes = draw_outcomes(function, frame, arms, generator, n)[1]
    return Drawn(outcomes, np.empty((n, 0)), [], [()], np.zeros(n, dtype=np.intp))


def _trials_needed(sample: _Survey, n: int) -> int:
    means = np.array(sample.means)
    spread = (means[:, 1:] - means[:, :1]).std(axis=0, ddof=1).max()
    needed = min((spread / (_PRECISION * sample.crude_sd)) ** 2, _MOST_TRIALS, _MOST_PATIENTS / n)
    return _PARTS * math.ceil(needed / _PARTS)


def _check_truths(
    settings: OwnSettings, function: PopulationFunction, means: Floats, crude_sd: float
) -> None:
    """A wrong truth would pass for a bias that every estimator shares."""
    if not settings.contrast:
        return
    contrast, mean = CONTRASTS[settings.contrast], means.mean(axis=0)
    if len(settings.truths) != len(mean) - 1:
        raise function.fault(
            f"has {counted(len(mean) - 1, 'treated arm')}, so `truth` needs as many values."
        )
    contrast.check_means(mean, [*map(str, range(len(mean)))])
    slopes = contrast.slope(mean)
    errors = contrast_errors((means - mean) * slopes)
    allowed = _ERRORS_ALLOWED * errors + _PRECISION * crude_sd * slopes[1:]
    for stated, found, room in zip(settings.truths, contrast.of(mean), allowed, strict=True):
        if abs(contrast.on_scale(stated) - found) > room:
            raise function.fault(
                f"has an effect of about {contrast.shown(found):.4g} in {len(means)} "
                f"trials, and `truth` says {stated:g}. Correct it, or leave it out to have it "
                "found for each scenario."
            )
