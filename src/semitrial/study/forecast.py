"""How often each estimator will have too few patients in a stratum, before a study starts.

Strata and assignments do not depend on the outcome model, so the study's own first replicates
show it, under any scheme and any pooling.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.base.streams import Stream, patient_streams, stream
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.estimators.trials import Moments, Trials, pooled
from semitrial.outcomes import remedy
from semitrial.planning.safety import FAILURE_TOLERANCE
from semitrial.randomization.schemes import assign
from semitrial.simulation.populations.fitted import padded
from semitrial.study.file import StudyFile
from semitrial.study.grid import Scenario
from semitrial.words import say

_TRIALS = 2000
_FEWEST_TRIALS = 100
_PATIENTS = 4_000_000  # in all the trials of one size and design
_FITS = 200  # of trials that only a fit can decide
_FIT_VALUES = 8_000_000
_MOST_LISTED = 6


def failure_warnings(file: StudyFile) -> list[str]:
    """One for each reason that will cost an estimator more than 1% of its replicates."""
    rates: dict[tuple[str, str], dict[str, float]] = {}
    for scenario, name, reason, rate in forecast(file):
        if rate > FAILURE_TOLERANCE:
            keys = [key for key in file.varying if key not in ("n", "effect")]
            values = scenario.values | scenario.shown_args
            place = ", ".join(f"{key} = {values[key]}" for key in ["n", *keys])
            rates.setdefault((reason, name), {})[place] = rate
    groups: dict[str, dict[str, list[str]]] = {}  # Estimators with equal rates share a sentence.
    for (reason, name), by_place in rates.items():
        worst = sorted(by_place.items(), key=lambda pair: -pair[1])
        text = say("forecast.rates", listed=worst[:_MOST_LISTED], more=len(worst[_MOST_LISTED:]))
        groups.setdefault(reason, {}).setdefault(text, []).append(name)
    unlisted = None if file.reference in file.estimators else file.reference.name
    return [
        say(
            "forecast.warning", reason=reason, remedy=remedy(reason), names=names, unlisted=unlisted
        )
        for reason, names in groups.items()
    ]


def forecast(file: StudyFile) -> Iterator[tuple[Scenario, str, str, float]]:
    """Each built-in estimator that is at risk, with its commonest reason and its failure rate."""
    study, terms_in_trial = file.study, cache(file.source.terms)
    estimators = dict.fromkeys([*file.estimators, file.reference])
    distinct = {
        (each.n, each.p, each.randomization, repr(each.args)): each for each in file.scenarios
    }
    first_trials: dict[object, Trials] = {}
    for scenario in distinct.values():
        source, common = file.source_of(scenario), Covariates(tuple(study.terms), scenario.p)
        terms_of = terms_in_trial if study.trial else source.terms
        key = scenario.n, scenario.randomization, repr(scenario.args)
        expected = (
            scenario.n * source.shares[:, None] * scenario.design.shares(source.strata.labels)
        )
        unlucky = (expected - 5 * np.sqrt(expected)).astype(int)[None]
        for estimator in filter(_takes_numbers, estimators):
            terms, extra = terms_of(common.for_estimator(estimator))
            p = terms.shape[1] + extra
            if unlucky.min() < 2 or Choice.of(str(estimator.method)).too_few(unlucky, p)[0]:
                if key not in first_trials:
                    first_trials[key] = _first_trials(file, scenario)
                if failing := _failures(estimator, first_trials[key], terms, extra, study.seed):
                    yield scenario, estimator.name, *failing


def _takes_numbers(estimator: EstimatorSpec) -> bool:
    method = estimator.method
    return isinstance(method, str) and not Choice.of(method).method.needs_visits


def _first_trials(file: StudyFile, scenario: Scenario) -> Trials:
    """With a coin for the outcome, and no terms."""
    study, source, n, design = file.study, file.source_of(scenario), scenario.n, scenario.design
    replicates = range(min(_TRIALS, max(_PATIENTS // n, _FEWEST_TRIALS)))
    drawing = patient_streams(study.seed, Stream.RESAMPLE, replicates, study.resample)
    rows = np.stack([source.draw(generator, n) for generator in drawing])
    stratum, count = source.stratum[rows], len(source.shares)
    streams = [stream(study.seed, Stream.RANDOMIZE, index) for index in replicates]
    arm = assign(design, source.strata, stratum, streams)
    coins = np.broadcast_to(stream(study.seed, Stream.POPULATION).integers(2, size=n), arm.shape)
    stratum, no_terms = (
        pooled(stratum, count, study.pool_strata),
        np.empty((len(source.stratum), 0)),
    )
    return Trials(coins * 1.0, arm, len(source.arms), stratum, count, no_terms, rows)


def _failures(
    estimator: EstimatorSpec, trials: Trials, terms: Floats, extra: int, seed: int
) -> tuple[str, float] | None:
    """Sizes alone decide some trials. In others the terms' rank does, so a sample is fitted."""
    method, p = str(estimator.method), terms.shape[1] + extra
    certain = Choice.of(method).too_few(trials.sizes, 0)
    possible = Choice.of(method).too_few(trials.sizes, p) & ~certain
    rates: Counter[str] = Counter()
    fits = int(np.clip(_FIT_VALUES // (trials.rows.shape[1] * max(p, 1)), 1, _FITS))
    for at_risk, count, used in ((certain, 1, (terms[:, :0], 0)), (possible, fits, (terms, extra))):
        if len(which := np.flatnonzero(at_risk)[:count]):
            for reason in filter(None, _reasons(method, trials, which, *used, seed)):
                rates[reason] += at_risk.mean() / len(which)
    return (rates.most_common(1)[0][0], rates.total()) if rates else None


def _reasons(
    method: str, trials: Trials, which: Ints, terms: Floats, extra: int, seed: int
) -> Sequence[str]:
    padding = partial(patient_streams, seed, Stream.PADDING, which.tolist(), "each")
    table, rows = padded(terms, extra, trials.rows[which], padding)
    shape = trials.stratum_count, table.shape[1]
    moments = Moments(np.zeros(shape), np.broadcast_to(np.eye(shape[1]), (*shape, shape[1])))
    chosen = {name: getattr(trials, name)[which] for name in ("outcome", "arm", "stratum")}
    sample = replace(trials, **chosen, covariates=table, rows=rows, moments=moments)
    return list(estimate_batch(sample, [method])[method].failure)
