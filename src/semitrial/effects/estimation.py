"""The one path from trials to effects, in a study and in an analysis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from semitrial.base.arrays import Array, Ints
from semitrial.effects.contrasts import Contrast, Effects
from semitrial.effects.own import estimate_each, load_function
from semitrial.effects.pairs import Work, by_pairs
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.trials import ArmMeans
from semitrial.outcomes.survival.endpoint import Endpoint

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
