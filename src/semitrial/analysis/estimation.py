"""The one path from trials to effects, in a study and in an analysis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from semitrial.analysis.inference import critical_values
from semitrial.analysis.user_functions import estimate_each, load_function
from semitrial.base.arrays import Floats, Ints
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.failures import TINY_ARM
from semitrial.estimators.methods import NOT_FOR_STUDIES
from semitrial.estimators.score import ScoreTest
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import ArmMeans, Trials
from semitrial.outcomes import CONTINUOUS
from semitrial.outcomes.contrasts import Contrast, Effects
from semitrial.outcomes.kind import OutcomeKind

Work = Sequence[tuple[EstimatorSpec, Trials]]  # the same trials, each with its estimator's terms


Seeds = Callable[[], Sequence[int]]  # one for each trial, for users' functions


class Estimation(NamedTuple):
    """One estimator on B trials. Tests and intervals are Wald's, unless it has a `score` test."""

    effects: Effects
    means: ArmMeans | None = None  # none from a user's function, or from separate pairs of arms
    score: ScoreTest | None = None

    @property
    def remark(self) -> str:
        """On the first trial, if it has a result."""
        return "" if self.means is None or self.means.failure[0] else str(self.means.remark[0])

    def statistic(self, null: float = 0) -> Floats:
        """Against this effect, on the scale of the estimates."""
        if self.score:
            return self.score.statistic(null)
        return (self.effects.estimate - null) / self.effects.se

    def interval(self, level: float) -> tuple[Floats, Floats]:
        if self.score:
            return self.score.interval(level)
        reach = critical_values(level, self.effects.df) * self.effects.se
        return self.effects.estimate - reach, self.effects.estimate + reach


def estimate_effects(
    work: Work, contrast: Contrast, seeds: Seeds, kind: OutcomeKind = CONTINUOUS
) -> dict[str, Estimation]:
    """Reduce the observed outcomes, run each estimator on its trials, and compare the arms."""
    if not work:
        return {}
    observed = work[0][1]
    if kind.is_pairwise and observed.arm_count > 2:
        return _by_pairs(work, contrast, seeds, kind)
    values, failure = kind.reduce(observed.outcome, observed.arm, observed.arm_count)
    reduced = {id(t): t if values is t.outcome else replace(t, outcome=values) for _, t in work}
    means: dict[int, dict[str, ArmMeans]] = {}
    for key, trials in reduced.items():  # estimators with the same terms share their algebra
        methods = [e.method for e, t in work if id(t) == key and isinstance(e.method, str)]
        means[key] = estimate_batch(trials, [m for m in methods if m not in NOT_FOR_STUDIES])
    results = {}
    for estimator, given in work:
        method, trials = estimator.method, reduced[id(given)]
        if not isinstance(method, str):
            function = load_function(method.file, method.source, method.function)
            result = Estimation(estimate_each(function, trials, seeds(), observed.outcome))
        elif fit := means[id(given)].get(method):
            result = Estimation(contrast.compare(fit, trials), fit)
        else:
            result = _score(trials, contrast)
        results[estimator.name] = result._replace(effects=result.effects.failing(failure))
    return results


def _score(trials: Trials, contrast: Contrast) -> Estimation:
    test = ScoreTest(trials, contrast.is_ratio)
    no_se, df = np.full(test.estimate.shape, np.nan), np.where(test.failure == "", np.inf, np.nan)
    return Estimation(Effects(test.estimate, no_se, df, test.failure), score=test)


def _by_pairs(
    work: Work, contrast: Contrast, seeds: Seeds, kind: OutcomeKind
) -> dict[str, Estimation]:
    """Compare each treated arm with the control, as if the trial had no other arm."""
    arm, shape = work[0][1].arm, (len(work[0][1].arm), work[0][1].arm_count - 1)
    effects = {estimator.name: _unknown(shape) for estimator, _ in work}
    for treated in range(shape[1]):
        in_pair = (arm == 0) | (arm == treated + 1)
        sizes = in_pair.sum(axis=1)
        # The trials of a batch have one size. Four patients are the fewest for two in each arm.
        for size in np.unique(sizes[sizes >= 4]):
            which = np.flatnonzero(sizes == size)
            patients = np.nonzero(in_pair[which])[1].reshape(-1, size)
            pairs = {id(trials): _among(trials, which, patients) for _, trials in work}
            paired = [(estimator, pairs[id(trials)]) for estimator, trials in work]
            fits = estimate_effects(paired, contrast, partial(_chosen, seeds, which), kind)
            for name, fit in fits.items():
                _fill(effects[name], fit.effects, which, treated)
    return {name: Estimation(each) for name, each in effects.items()}


def _chosen(seeds: Seeds, which: Ints) -> list[int]:
    return [*map(seeds().__getitem__, which)]


def _unknown(shape: tuple[int, int]) -> Effects:
    estimate, se, df = np.full((3, *shape), np.nan)
    return Effects(estimate, se, df, np.full(shape, TINY_ARM, dtype=object))


def _among(trials: Trials, which: Ints, patients: Ints) -> Trials:
    at = which[:, None], patients
    pair = replace(
        trials, outcome=trials.outcome[at], stratum=trials.stratum[at], rows=trials.rows[at]
    )
    return replace(pair, arm=np.sign(trials.arm[at]), arm_count=2)


def _fill(whole: Effects, part: Effects, which: Ints, treated: int) -> None:
    for field in ("estimate", "se", "df", "failure"):
        getattr(whole, field)[which, treated] = getattr(part, field)[:, 0]
    for term, values in part.biases.items():
        column = whole.biases.setdefault(term, np.full(whole.se.shape, np.nan))
        column[which, treated] = values[:, 0]
