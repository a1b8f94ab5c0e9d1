"""The one path from trials to effects, in a study and in an analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semitrial.analysis.contrasts import Contrast, Effects
from semitrial.analysis.user_functions import estimate_each, load_function
from semitrial.base.arrays import Array, Ints
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.failures import TINY_ARM
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import ArmMeans, Trials
from semitrial.outcomes.survival.endpoint import Endpoint

Work = Sequence[tuple[EstimatorSpec, Trials]]  # the same trials, each with its estimator's terms


def by_pairs(
    work: Work, estimate: Callable[[Work, Ints], Mapping[str, Effects]]
) -> dict[str, Effects]:
    """`estimate` gets trials of two arms, and their places in the batch."""
    arm, shape = work[0][1].arm, (len(work[0][1].arm), work[0][1].arm_count - 1)
    found = {each.name: _unknown(shape) for each, _ in work}
    for treated in range(shape[1]):
        in_pair = (arm == 0) | (arm == treated + 1)
        sizes = in_pair.sum(axis=1)
        # A batch has one size. Four patients are the fewest for two in each arm.
        for size in np.unique(sizes[sizes >= 4]):
            which = np.flatnonzero(sizes == size)
            patients = np.nonzero(in_pair[which])[1].reshape(-1, size)
            own = {id(trials): _among(trials, which, patients) for _, trials in work}
            for name, part in estimate([(e, own[id(t)]) for e, t in work], which).items():
                _fill(found[name], part, which, treated)
    return found


def _unknown(shape: tuple[int, int]) -> Effects:
    estimate, se, df = np.full((3, *shape), np.nan)
    return Effects(estimate, se, df, np.full(shape, TINY_ARM, dtype=object))


def _among(trials: Trials, which: Ints, patients: Ints) -> Trials:
    at = which[:, None], patients
    own = replace(
        trials, outcome=trials.outcome[at], stratum=trials.stratum[at], rows=trials.rows[at]
    )
    return replace(own, arm=np.sign(trials.arm[at]), arm_count=2)


def _fill(whole: Effects, part: Effects, which: Ints, treated: int) -> None:
    for field in ("estimate", "se", "df", "failure"):
        getattr(whole, field)[which, treated] = getattr(part, field)[:, 0]
    for term, values in part.biases.items():
        own = whole.biases.setdefault(term, np.full(whole.se.shape, np.nan))
        own[which, treated] = values[:, 0]


Seeds = Callable[[], Sequence[int]]  # one for each trial, for own functions


class Estimation(NamedTuple):
    effects: Effects
    means: ArmMeans | None  # none from a user's own function, or from separate pairs of arms

    @property
    def remark(self) -> str:
        """On the first trial, if it has a result."""
        return "" if self.means is None or self.means.failure[0] else str(self.means.remark[0])


def estimate_effects(
    work: Work, contrast: Contrast, seeds: Seeds, endpoint: Endpoint | None = None
) -> dict[str, Estimation]:
    """Each estimator on its trials, by name. An endpoint first makes numbers of times to event."""
    if endpoint is None or not work:
        return _estimate(work, contrast, seeds)

    def pair(own: Work, which: Ints) -> dict[str, Effects]:
        fits = estimate_effects(own, contrast, lambda: _chosen(seeds(), which), endpoint)
        return {name: fit.effects for name, fit in fits.items()}

    first = work[0][1]
    if endpoint.is_pairwise and first.arm_count > 2:
        return {name: Estimation(fit, None) for name, fit in by_pairs(work, pair).items()}
    numbers, failure = endpoint.scores(first.outcome, first.arm, first.arm_count)
    scored = {id(trials): replace(trials, outcome=numbers) for _, trials in work}
    fits = _estimate([(e, scored[id(t)]) for e, t in work], contrast, seeds, first.outcome)
    return {k: Estimation(fit.effects.failing(failure), fit.means) for k, fit in fits.items()}


def _chosen(seeds: Sequence[int], which: Ints) -> list[int]:
    return [seeds[index] for index in which]


def _estimate(
    work: Work, contrast: Contrast, seeds: Seeds, times: Array | None = None
) -> dict[str, Estimation]:
    results, fits = {}, {}
    for estimator, trials in work:
        if isinstance(method := estimator.method, str):
            if id(trials) not in fits:  # estimators with the same terms share their algebra
                alike = (each.method for each, own in work if own is trials)
                fits[id(trials)] = estimate_batch(trials, [m for m in alike if isinstance(m, str)])
            means = fits[id(trials)][method]
            results[estimator.name] = Estimation(contrast.compare(means, trials), means)
        else:
            function = load_function(method.file, method.source, method.function)
            effects = estimate_each(function, trials, seeds(), times)
            results[estimator.name] = Estimation(effects, None)
    return results
